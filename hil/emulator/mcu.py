"""An emulated board wired to a simulated plant."""

import ctypes
import math
import struct
from collections.abc import Callable
from pathlib import Path

from firmware_bridge.errors import PortError
from firmware_bridge.link.protocol import Identity, Range
from hil.emulator import build
from hil.emulator.device import Device
from plants.process import Process

_READ = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_uint64)
_DRIVE = ctypes.CFUNCTYPE(None, ctypes.c_uint64, ctypes.c_double)
_SEND = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_size_t)


class _Pins(ctypes.Structure):
    _fields_ = (("read", _READ), ("drive", _DRIVE), ("send", _SEND))


class EmulatedRig(Device):
    def __init__(
        self,
        library: Path,
        sketch: bytes,
        process: Process,
        sensor: Callable[[float], float],
        to_pin: Callable[[float], float] = float,
        from_pin: Callable[[float], float] = float,
    ) -> None:
        super().__init__(process, sensor)
        self._sent = bytearray()

        def read(now_us: int) -> float:
            return to_pin(self._sense(now_us))

        def drive(now_us: int, pin: float) -> None:
            self._drive(now_us, from_pin(pin))

        self._pins = _Pins(
            _READ(read), _DRIVE(drive), _SEND(lambda *at: self._sent.extend(ctypes.string_at(*at)))
        )
        self._c = ctypes.CDLL(str(library))
        self._c.mcu_open.restype = ctypes.c_void_p
        self._c.mcu_run.argtypes = (
            ctypes.c_void_p,
            ctypes.c_char_p,
            ctypes.c_size_t,
            ctypes.c_uint64,
        )
        self._mcu = ctypes.c_void_p(self._c.mcu_open(ctypes.byref(self._pins), sketch))
        if not self._mcu:
            raise PortError("simavr cannot load the firmware. Check the AVR tools.")

    def run(self, received: bytes, duration_us: int) -> bytes:
        if not self._mcu:
            raise PortError("This emulated rig has been closed. Start another.")
        self.now_us += duration_us
        self._c.mcu_run(self._mcu, received, len(received), self.now_us)
        sent, self._sent[:] = bytes(self._sent), b""
        return sent

    def reset(self) -> None:
        self._c.mcu_reset(self._mcu)

    def close(self) -> None:
        if self._mcu:
            self._c.mcu_close(self._mcu)
        self._mcu = ctypes.c_void_p()


def host_rig(process: Process, sensor: Callable[[float], float], identity: Identity) -> EmulatedRig:
    return EmulatedRig(build.host_library(), packed_sketch(identity), process, sensor)


def packed_sketch(identity: Identity) -> bytes:
    """Pack a sketch's safe output, limits and other identity fields into the struct of host.c."""
    return struct.pack("=6f4I", identity.safe_output, *identity.limits, *identity[2:])


def uno_rig(
    process: Process,
    sensor: Callable[[float], float],
    limits: Range,
    sensor_range: Range,
    sketch: Path = build.HERE / "uno.ino",
) -> EmulatedRig:
    """Build an Arduino Uno, emulated by simavr, that is wired to a simulated plant.

    Its 8-bit PWM spans `limits`, and its 10-bit ADC spans `sensor_range`.
    """
    (low, high), (bottom, top) = limits, sensor_range
    safe, step = min(max(0.0, low), high), (high - low) / 255
    safe_duty = round((safe - low) / step)
    defines = {
        "OUTPUT_LOW": low,
        "OUTPUT_HIGH": high,
        "SENSOR_LOW": bottom,
        "SENSOR_HIGH": top,
        "SAFE_OUTPUT": safe,
        "SAFE_DUTY": safe_duty,
    }

    def millivolts(reading: float) -> float:
        count = (
            round(1023 * min(max((reading - bottom) / (top - bottom), 0.0), 1.0))
            if math.isfinite(reading)
            else 1023
        )
        return math.ceil(count * 5000 / 1023)

    def output(duty: float) -> float:
        return safe if duty < 0 else min(max(safe + (duty - safe_duty) * step, low), high)

    library, firmware = build.uno_library(), build.uno_firmware(sketch, defines)
    return EmulatedRig(library, bytes(firmware), process, sensor, millivolts, output)
