"""A plant that runs as time passes, with an input that may change at any moment.

Time is in whole microseconds, as a board counts it.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from plants.equations import effects
from plants.equations.integration import Floats, runge_kutta
from plants.errors import PlantError
from plants.linear import LinearPlant
from plants.sampling import hold


class Process(ABC):
    def __init__(self, delay: float) -> None:
        self.now_us, self.input = 0, 0.0
        self._delay_us, self._acting = round(1e6 * delay), 0.0
        self._in_transit: deque[tuple[int, float]] = deque()

    def apply(self, now_us: int, value: float) -> None:
        self.output_at(now_us)
        if value != self.input:
            self.input = value
            self._in_transit.append((self.now_us + self._delay_us, value))

    def output_at(self, now_us: int) -> float:
        with np.errstate(all="ignore"):  # An unstable plant may run away.
            while self._in_transit and self._in_transit[0][0] <= now_us:
                at, value = self._in_transit.popleft()
                self._move_to(at)
                self._acting = value
            self._move_to(now_us)
            return self._output(self._acting)

    def _move_to(self, time_us: int) -> None:
        if time_us > self.now_us:
            self._advance(time_us - self.now_us, self._acting)
            self.now_us = time_us

    @abstractmethod
    def _advance(self, duration_us: int, drive: float) -> None: ...

    @abstractmethod
    def _output(self, drive: float) -> float: ...


class LinearProcess(Process):
    """A linear plant that is advanced exactly, by the matrix exponential.

    Its output starts at 0.
    """

    def __init__(self, plant: LinearPlant) -> None:
        super().__init__(plant.delay)
        self._row, self._state = np.append(plant.c, plant.d), np.zeros(plant.order + 1)
        self._hold = functools.lru_cache(4096)(lambda duration_us: hold(plant, duration_us / 1e6))

    def _advance(self, duration_us: int, drive: float) -> None:
        self._state[-1] = drive
        self._state = self._hold(duration_us) @ self._state

    def _output(self, drive: float) -> float:
        self._state[-1] = drive
        return float(self._row @ self._state)


class NonlinearProcess(Process):
    """A python-control `nlsys` with non-idealities, stepped by Runge–Kutta from rest at input 0."""

    def __init__(self, system: Any, parameters: Mapping[str, float]) -> None:
        from scipy.optimize import approx_fprime, least_squares

        self._system, self._values = system, {**effects.IDEAL, **system.params, **parameters}
        if unknown := sorted(parameters.keys() - {*effects.IDEAL, *system.params}):
            known = ", ".join([*system.params, *effects.IDEAL])
            raise PlantError(f"The plant has no parameter {unknown[0]!r}. It has: {known}.")
        super().__init__(self._values["delay"])

        def unforced(state: np.ndarray) -> np.ndarray:
            return np.array(self._rates(0.0, tuple(state), 0.0, self._values))

        self._state = least_squares(unforced, np.zeros(system.nstates), gtol=1e-14).x
        self._limited = self._driven = 0.0
        slopes = np.atleast_2d(approx_fprime(self._state, unforced, 1e-4))
        self._longest_step = 0.5 / max(np.abs(np.linalg.eigvals(slopes)).max(), 0.5)

    def _rates(self, time: float, state: Floats, drive: float, values: Any) -> Floats:
        return tuple(
            np.ravel(self._system.updfcn(time, np.array(state), np.array([drive]), values))
        )

    def _advance(self, duration_us: int, drive: float) -> None:
        values, x = self._values, tuple(self._state)
        count = math.ceil(duration_us / 1e6 / self._longest_step)
        h = duration_us / 1e6 / count
        sizes = values["dead_band"], values["rate_limit"] * h, values["backlash"]
        for _ in range(count):
            self._limited, self._driven = effects.actuate(
                self._limited, self._driven, drive, *sizes
            )
            x = runge_kutta(self._rates, self.now_us / 1e6, x, self._driven, values, h)
        self._state = np.array(x)

    def _output(self, drive: float) -> float:
        output = self._system.output(self.now_us / 1e6, self._state, [self._driven], self._values)
        return float(effects.quantise(output[0], self._values["quantisation"]))
