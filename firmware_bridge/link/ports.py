"""Serial ports: finding them, opening them, and noticing when one has gone."""

import errno
import time
from typing import Protocol

import serial
import serial.tools.list_ports

from firmware_bridge.errors import LinkLost, PortError
from firmware_bridge.messages import option

_WAIT_S = 0.02


class Clock(Protocol):
    """A link's name and clock.

    Each has its own, so that an emulated one need not wait in real time.
    """

    name: str

    @property
    def real_time(self) -> bool: ...

    def now(self) -> float: ...


class Port(Clock, Protocol):
    """A byte stream."""

    def read(self) -> bytes:
        """What has arrived, after at most a short wait."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def list_ports() -> list[tuple[str, str]]:
    found = serial.tools.list_ports.comports()
    return sorted((port.device, port.description) for port in found)


class SerialPort:
    real_time = True

    def __init__(self, name: str, baud: int) -> None:
        self.name = name
        try:
            self._serial = serial.serial_for_url(
                name, baud, timeout=_WAIT_S, write_timeout=1, exclusive=True
            )
        except (OSError, ValueError, OverflowError) as error:
            raise PortError(f"Cannot open {name}: {_why(error)}") from None

    def read(self) -> bytes:
        try:
            first = self._serial.read(1)
            return bytes(first + self._serial.read(self._serial.in_waiting)) if first else b""
        except OSError as error:
            raise self._lost(error) from None

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise self._lost(error) from None

    def now(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        self._serial.close()

    def _lost(self, error: OSError) -> LinkLost:
        return LinkLost(f"{self.name} has gone ({error}). Check the cable, and run this again.")


def _why(error: Exception) -> str:
    code, text = getattr(error, "errno", None), str(error)
    # Windows denies access to a port that is in use. Its words are translated, but pyserial quotes
    # the error's class too.
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError(" in text:
        return "it is busy. Close the serial monitor, or whatever else has it open."
    if code in (errno.EACCES, errno.EPERM):
        return "permission denied. On Linux, join the group dialout (or uucp), and log in again."
    if code == errno.ENOENT or "FileNotFoundError" in text:
        return "there is no such port. `tuner rig ports` lists them."
    return (
        f"{text}. Check {option('port')} and {option('baud')}; `tuner rig ports` lists the ports."
    )
