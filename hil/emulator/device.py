"""What every emulated machine has: a clock, a plant, a sensor, and a line to the host."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firmware_bridge.link.protocol import Range
from plants.process import Process


@dataclass
class Sensor:
    """A simulated sensor: it adds Gaussian noise, quantises, and clips to its `range`.

    `noise` is the standard deviation and `step` the quantisation step, in the reading's units.
    """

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


class Device(ABC):
    """An emulated machine: firmware wired to a simulated plant and sensor, with its own clock.

    `on_row` is called with the true time in seconds, plant input and plant output whenever the
    firmware acts.
    """

    def __init__(self, process: Process, sensor: Callable[[float], float]) -> None:
        self.process, self.sensor = process, sensor
        self.on_row: Callable[[float, float, float], object] = lambda *_: None
        self.now_us = 0

    @abstractmethod
    def run(self, received: bytes, duration_us: int) -> bytes:
        """Deliver bytes from the host, advance by `duration_us`, and return the bytes sent back."""

    @abstractmethod
    def reset(self) -> None:
        """Restart the firmware, as a loss of power would."""

    def close(self) -> None:  # noqa: B027
        """Release the emulator's resources. A second call does nothing."""

    def _sense(self, now_us: int) -> float:
        return self.sensor(self.process.output_at(now_us))

    def _drive(self, now_us: int, drive: float) -> None:
        process = self.process
        process.apply(now_us, drive)
        self.on_row(process.now_us / 1e6, process.input, process.output_at(now_us))
