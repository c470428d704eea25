"""The one closed-loop simulation: any law on any plant, with limits and dead time."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from plants.sampling import SampledPlant
from plants.stepping import stepper
from tuner.loop.lanes import (
    LANES,
    OPTIONS,
    SOURCE_STAMP,
    lanes_for,
    load,
    load_row,
    scratch_space,
    store,
)

_NO_TRACE = np.empty(0)


class Scenario(NamedTuple):
    """Steps at time 0, as deviations from rest. The load adds to the controller's output.

    `settled_output` is the controller's output once the error has gone.
    """

    setpoint: float
    load: float
    settled_output: float


class Trace(NamedTuple):
    measured: np.ndarray
    output: np.ndarray


class Loop:
    """A law and a plant. Candidates are rows of that law's gains."""

    def __init__(self, law: Any, plant: SampledPlant) -> None:
        self.law, self.plant = law, plant
        self._stepper = stepper(plant)

    def iae(self, gains: np.ndarray, scenario: Scenario, steps: int) -> np.ndarray:
        """The integral of |error| over `steps` periods, and of what the integrator still owes.

        That remainder is exact once the error keeps its sign. So a short horizon does not
        flatter a slow candidate, and need not wait for one.
        """
        return self.errors(gains, scenario, steps).sum(axis=0)

    def errors(
        self, gains: np.ndarray, scenario: Scenario, steps: int, trace: np.ndarray = _NO_TRACE
    ) -> np.ndarray:
        """The two parts of `iae`, a row each."""
        errors = np.empty((2, len(gains)))
        gains = np.ascontiguousarray(gains, float)
        like = (0.0,) * gains.shape[1]
        delay = self.plant.delay
        kernel(self.law, self._stepper, delay, *scenario, steps, gains, like, errors, trace)
        return errors

    def trace(self, gains: np.ndarray, scenario: Scenario, steps: int) -> tuple[Trace, np.ndarray]:
        """One candidate's response, and its `errors`."""
        samples = np.empty(2 * steps)
        errors = self.errors(gains[None], scenario, steps, samples)
        return Trace(samples[::2], samples[1::2]), errors[:, 0]


def _build(stamp: int) -> Any:
    @njit(cache=True, nogil=True, **OPTIONS)
    def simulate(
        law: Any,
        plant: Any,
        delay: int,
        setpoint: float,
        disturbance: float,
        settled_output: float,
        steps: int,
        gains: np.ndarray,
        like: tuple[float, ...],
        errors: np.ndarray,
        trace: np.ndarray,
    ) -> None:
        _ = stamp
        rest = plant.rest()
        fresh = law.start(rest[-1], 0.0)
        shape = law.coefficients(like)
        at_plant = LANES  # The sums of |error| come first.
        at_state = at_plant + len(rest) * LANES
        at_coefficients = at_state + len(fresh) * LANES
        scratch = scratch_space(at_coefficients // LANES + len(shape))
        in_transit = scratch_space(max(delay, 1))

        for block in range(0, len(gains), LANES):
            count = min(len(gains) - block, LANES)
            lanes = lanes_for(count)
            in_transit.fill(0.0)
            for lane in range(LANES):
                row = load_row(gains, (block + min(lane, count - 1)) * len(like), like)
                scratch[lane] = 0.0
                store(scratch, at_plant + lane, rest)
                store(scratch, at_state + lane, fresh)
                store(scratch, at_coefficients + lane, law.coefficients(row))

            head = 0
            for k in range(steps):
                first_measured = scratch[at_state - LANES]
                for lane in range(lanes):
                    x = load(scratch, at_plant + lane, rest)
                    output, state = law.step(
                        load(scratch, at_coefficients + lane, shape),
                        load(scratch, at_state + lane, fresh),
                        setpoint,
                        x[-1],
                    )
                    (arriving,) = load(in_transit, head + lane, (0.0,))
                    drive = output + disturbance
                    store(in_transit, head + lane, (drive,))
                    store(scratch, at_state + lane, state)
                    store(scratch, at_plant + lane, plant.advance(x, arriving if delay else drive))
                    scratch[lane] += abs(setpoint - x[-1])
                if len(trace):
                    trace[2 * k] = first_measured
                    trace[2 * k + 1] = in_transit[head] - disturbance
                head = head + LANES if head + LANES < len(in_transit) else 0

            for lane in range(count):
                owed = law.error_to_come(
                    load(scratch, at_coefficients + lane, shape),
                    load(scratch, at_state + lane, fresh),
                    setpoint,
                    settled_output,
                )
                errors[0, block + lane] = law.period * scratch[lane]
                errors[1, block + lane] = law.period * abs(owed)

    return simulate


kernel = _build(SOURCE_STAMP)
