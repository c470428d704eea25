"""The machines that stand-ins drive, unless the user gives a plant."""

import math
from typing import NamedTuple

from plants.process import Process

ROOM = 25.0


class HeaterBlock(NamedTuple):
    """A heater block's constants, in watts, joules, kelvin, square metres and seconds."""

    power: float
    capacity: float
    convection: float
    radiating_area: float
    heater_lag: float
    sensor_lag: float


HOT_END = HeaterBlock(45.0, 15.0, 0.055, 6e-4, 2.5, 3.0)
BED = HeaterBlock(300.0, 550.0, 1.3, 0.05, 6.0, 9.0)


class SimulatedHeater(Process):
    """A heater block with convective and radiative losses, and lags in its heater and sensor.

    The input is the power, from 0 to 1. The output is the sensor's rise above the room, in kelvin.
    """

    def __init__(self, block: HeaterBlock) -> None:
        super().__init__(0.0)
        self._block, self._flow, self._body, self._sensor = block, 0.0, 0.0, 0.0

    def _advance(self, duration_us: int, drive: float) -> None:
        if not (drive or self._flow):
            return
        block, count = self._block, math.ceil(duration_us / 5e4)
        h, cold = duration_us / 1e6 / count, ROOM + 273.15
        for _ in range(count):
            radiated = 5.67e-8 * block.radiating_area * ((cold + self._body) ** 4 - cold**4)
            self._flow += h * (block.power * drive - self._flow) / block.heater_lag
            net = self._flow - block.convection * self._body - radiated
            self._body += h * net / block.capacity
            self._sensor += h * (self._body - self._sensor) / block.sensor_lag

    def _output(self, drive: float) -> float:
        return self._sensor


class Rotor(NamedTuple):
    """The constants of a simulated motor, in volts, radians and seconds.

    `friction` is the voltage that it takes to keep turning.
    """

    gain: float = 14.0
    lag: float = 0.06
    winding_lag: float = 0.0008
    friction: float = 0.05


class SimulatedMotor(Process):
    """A motor with a winding lag, a mechanical lag and Coulomb friction, from volts to rad/s."""

    def __init__(self, rotor: Rotor) -> None:
        super().__init__(0.0)
        self._rotor, self._volts, self._velocity = rotor, 0.0, 0.0

    def _advance(self, duration_us: int, drive: float) -> None:
        (gain, lag, winding_lag, friction), h = self._rotor, duration_us / 1e6
        gone = 1 - math.exp(-h / winding_lag)
        mean = drive + (self._volts - drive) * gone * winding_lag / h
        self._volts += (drive - self._volts) * gone
        net = mean - friction * math.tanh(self._velocity)
        self._velocity += (gain * net - self._velocity) * (1 - math.exp(-h / lag))

    def _output(self, drive: float) -> float:
        return self._velocity
