"""An emulated board wired to a simulated plant."""

import ctypes
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firmware_bridge.errors import PortError
from firmware_bridge.link.protocol import FLOAT_MAX, FOREVER, Identity, Limits, Range
from hil.emulator import build
from plants.process import Process

_READ = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_uint64)
_DRIVE = ctypes.CFUNCTYPE(None, ctypes.c_uint64, ctypes.c_double)
_SEND = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_size_t)


class _Pins(ctypes.Structure):
    _fields_ = (("read", _READ), ("drive", _DRIVE), ("send", _SEND))


@dataclass
class Sensor:
    """`noise` is a standard deviation, and `step` the quantisation. It clips at its `range`."""

    range: Range | None = None
    noise: float = 0.0
    step: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        self._rng = np.random.default_rng(self.seed)

    def __call__(self, true: float) -> float:
        reading = true + self.noise * self._rng.standard_normal() if self.noise else true
        if self.step and math.isfinite(reading):
            reading = self.step * round(reading / self.step)
        return min(max(reading, self.range[0]), self.range[1]) if self.range else reading


class EmulatedRig:
    """`on_row` is told the true time, input and output whenever the board acts."""

    def __init__(
        self,
        library: Path,
        sketch: bytes,
        process: Process,
        sensor: Callable[[float], float],
        to_pin: Callable[[float], float] = float,
        from_pin: Callable[[float], float] = float,
    ) -> None:
        self.process, self.sensor = process, sensor
        self.on_row: Callable[[float, float, float], object] = lambda *_: None
        self.now_us = 0
        self._sent = bytearray()

        def read(now_us: int) -> float:
            return to_pin(self.sensor(process.output_at(now_us)))

        def drive(now_us: int, pin: float) -> None:
            process.apply(now_us, from_pin(pin))
            self.on_row(process.now_us / 1e6, process.input, process.output_at(now_us))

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
        """Give it bytes from the host, and let time pass. Returns what it has sent."""
        self.now_us += duration_us
        self._c.mcu_run(self._mcu, received, len(received), self.now_us)
        sent, self._sent[:] = bytes(self._sent), b""
        return sent

    def reset(self) -> None:
        self._c.mcu_reset(self._mcu)

    def close(self) -> None:
        self._c.mcu_close(self._mcu)


def open_identity(limits: Range | None) -> Identity:
    """A sketch that allows anything but outputs beyond `limits`."""
    low, high = limits or (-FLOAT_MAX, FLOAT_MAX)
    allowed = Limits(low, high, -FLOAT_MAX, FLOAT_MAX, 0.0, FOREVER, FOREVER)
    return Identity(allowed, min(max(0.0, low), high), 1, 2**31 - 1)


def host_rig(process: Process, sensor: Callable[[float], float], identity: Identity) -> EmulatedRig:
    sketch = struct.pack("=6f4I", identity.safe_output, *identity.limits, *identity[2:])
    return EmulatedRig(build.host_library(), sketch, process, sensor)


def uno_rig(
    process: Process,
    sensor: Callable[[float], float],
    limits: Range,
    sensor_range: Range,
    sketch: Path = build.HERE / "uno.ino",
) -> EmulatedRig:
    """8-bit PWM spans `limits`, and the 10-bit converter `sensor_range`."""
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
