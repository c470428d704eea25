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
    """Exact. Its output starts at 0."""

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
    """A python-control `nlsys` with the usual effects, at rest under an input of 0."""

    def __init__(self, system: Any, parameters: Mapping[str, float]) -> None:
        from scipy.optimize import approx_fprime, least_squares

        self._system, self._values = system, {**effects.IDEAL, **system.params, **parameters}
        if unknown := sorted(parameters.keys() - {*effects.IDEAL, *system.params}):
            known = ", ".join([*system.params, *effects.IDEAL])
            raise PlantError(f"The plant has no parameter {unknown[0]!r}. It has: {known}.")
        super().__init__(self._values["delay"])
        rest = least_squares(self._rates, np.zeros(system.nstates), args=(0.0,), gtol=1e-14)
        self._state, self._limited, self._driven = rest.x, 0.0, 0.0
        slopes = np.atleast_2d(approx_fprime(self._state, self._rates, 1e-4, 0.0))
        self._longest_step = 0.5 / max(np.abs(np.linalg.eigvals(slopes)).max(), 0.5)

    def _rates(self, state: np.ndarray, drive: float) -> np.ndarray:
        return np.ravel(
            self._system.updfcn(self.now_us / 1e6, state, np.array([drive]), self._values)
        )

    def _advance(self, duration_us: int, drive: float) -> None:
        values, x = self._values, self._state
        count = math.ceil(duration_us / 1e6 / self._longest_step)
        h, wanted = duration_us / 1e6 / count, effects.dead_band(drive, values["dead_band"])
        for _ in range(count):
            self._limited = effects.follow(self._limited, wanted, values["rate_limit"] * h)
            u = self._driven = effects.backlash(self._driven, self._limited, values["backlash"])
            k1 = self._rates(x, u)
            k2 = self._rates(x + h / 2 * k1, u)
            k3 = self._rates(x + h / 2 * k2, u)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + self._rates(x + h * k3, u))
        self._state = x

    def _output(self, drive: float) -> float:
        output = self._system.output(self.now_us / 1e6, self._state, [self._driven], self._values)
        return float(effects.quantise(output[0], self._values["quantisation"]))
