"""The TCLab's text protocol. Like the real one, it never times out."""

from collections.abc import Callable

from hil.emulator.device import Device
from hil.emulator.stock.plants import ROOM
from plants.process import Process

BOOT_US = 1_500_000


class TclabStandIn(Device):
    """A simulated TCLab board. Its plant runs from percent of power to the rise above the room.

    Commands in `unknown` are treated as unsupported, and echoed.
    """

    version = 2, 0, 1
    unknown: tuple[str, ...] = ()

    def __init__(self, process: Process, sensor: Callable[[float], float]) -> None:
        super().__init__(process, sensor)
        self.reset()

    def reset(self) -> None:
        self._boots_at, self._unread = self.now_us + BOOT_US, b""
        self._drive(self.now_us, 0.0)

    def run(self, received: bytes, duration_us: int) -> bytes:
        *lines, self._unread = (self._unread + received).split(b"\n")
        asked = [line.decode("latin-1").upper().split() for line in lines if line.strip()]
        said = [self._answer(*words) for words in asked if self.now_us > self._boots_at]
        self.now_us += duration_us
        return "".join(f"{line}\r\n" for line in said).encode("ascii", "replace")

    def _answer(self, command: str, value: str = "0", *_: str) -> str:
        known = command not in self.unknown
        if known and command == "VER":
            return "TCLab Firmware {}.{}.{} Arduino Uno".format(*self.version)
        if known and command == "T1":
            return f"{self.sensor(ROOM + self.process.output_at(self.now_us)):.3f}"
        if known and command == "Q1" and value.replace(".", "", 1).isdecimal():
            percent = min(float(value), 100.0)
            self._drive(self.now_us, percent if self.version >= (1, 4) else percent // 1)
            return f"{self.process.input:.3f}"
        self._drive(self.now_us, 0.0)
        return "Stop" if known and command == "X" and self.version > (1, 4, 1) else command
