"""The one closed-loop simulation: any law on any plant, with limits and dead time."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from firmware_bridge.laws import Floats
from plants.sampling import SampledPlant
from plants.stepping import linear_stepper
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
from tuner.loop.meters import FullMeter, IaeMeter
from tuner.loop.tracing import traced

MAX_ROWS = 2**16
"""The most that a sketch holds, so that memory does not grow with the horizon."""

_NO_TRACE = np.empty((0, 0, 0))


class Scenario(NamedTuple):
    """From rest under `operating_input`, the setpoint and the load jump to these values.

    The load adds to the controller's output, which is `settled_output` once the error has gone.
    Each row of `later` holds a step's number, then the setpoint, the load and their slopes from
    there on. `noise` repeats.
    """

    setpoint: float
    load: float
    settled_output: float
    operating_input: float = 0.0
    later: np.ndarray = np.empty((0, 5))
    noise: np.ndarray = np.zeros(1)


class Trace(NamedTuple):
    """`measured` is the plant's true output, without the sensor's flaws."""

    setpoint: np.ndarray
    measured: np.ndarray
    output: np.ndarray


class Sketch(NamedTuple):
    """A trace of every `stride`-th step, with the IAE of them all and what is still owed."""

    trace: Trace
    stride: int
    counted: float
    owed: float

    @property
    def error(self) -> np.ndarray:
        return self.trace.setpoint - self.trace.measured


class Loop:
    """A law, and a stepper behind `delay` periods. Candidates are rows of that law's gains."""

    def __init__(self, law: Any, stepper: Any, delay: int, cached: bool = True) -> None:
        self.law, self.stepper, self.delay = law, stepper, delay
        self._kernel = kernel if cached else _passing_kernel
        # Each meter is another compilation, which an uncached kernel would pay for on every run.
        self._meter = IaeMeter() if cached else FullMeter(0.0, 0.0, 0.0)

    @classmethod
    def linear(cls, law: Any, plant: SampledPlant) -> "Loop":
        return cls(law, linear_stepper(plant), plant.delay)

    def iae(self, gains: np.ndarray, scenario: Scenario, steps: int) -> np.ndarray:
        """The integral of |error| over `steps` periods, and of what the integrator still owes.

        That remainder is exact once the error keeps its sign. So a short horizon does not
        flatter a slow candidate, and need not wait for one.
        """
        totals = self.totals(gains, scenario, steps)
        return self.law.period * (totals[0] + totals[1])

    def totals(
        self,
        gains: np.ndarray,
        scenario: Scenario,
        steps: int,
        meter: Any = None,
        traces: np.ndarray = _NO_TRACE,
        stride: int = 1,
    ) -> np.ndarray:
        """A row for the sum of errors still owed, then one for each of the meter's totals."""
        meter = meter or self._meter
        totals = np.empty((1 + len(meter.empty), len(gains)))
        gains = np.ascontiguousarray(gains, float)
        like = (0.0,) * gains.shape[1]
        self._kernel(
            self.law,
            self.stepper,
            meter,
            self.delay,
            *scenario,
            steps,
            gains,
            like,
            totals,
            traces,
            stride,
        )
        return totals

    def traces(
        self, gains: np.ndarray, scenario: Scenario, steps: int, meter: Any = None
    ) -> tuple[list[Trace], np.ndarray]:
        """Each candidate's response, and their `totals`."""
        samples = np.empty((len(gains), len(Trace._fields), steps))
        totals = self.totals(gains, scenario, steps, meter, samples)
        return [Trace(*series) for series in samples], totals

    def sketch(self, gains: np.ndarray, scenario: Scenario, steps: int) -> Sketch:
        """One candidate's response, however long."""
        stride = -(-steps // MAX_ROWS)
        samples = np.empty((1, len(Trace._fields), -(-steps // stride)))
        owed, counted = (
            self.law.period
            * self.totals(gains[None], scenario, steps, None, samples, stride)[:2, 0]
        )
        return Sketch(Trace(*samples[0]), stride, float(counted), float(owed))

    def trace(self, gains: np.ndarray, scenario: Scenario, steps: int) -> Trace:
        return self.traces(gains[None], scenario, steps)[0][0]


_coefficients = traced(lambda law, gains: law.coefficients(gains))
_start = traced(lambda law, measured, output: law.start(measured, output))
_owed = traced(lambda law, *arguments: abs(law.error_to_come(*arguments)))
_advance = traced(lambda plant, state, drive: plant.advance(state, drive))
_resume = traced(lambda plant, state, part: plant.resume(state, part))
_add = traced(lambda meter, totals, step, error: meter.add(totals, step, error))


@traced
def _control(
    law: Any, plant: Any, coefficients: Floats, state: Floats, x: Floats, setpoint: Any, noise: Any
) -> tuple[Any, Floats]:
    return law.step(coefficients, state, setpoint, plant.read(x, noise))


def _build(stamp: int, cache: bool) -> Any:
    @njit(cache=cache, nogil=True, **OPTIONS)
    def simulate(
        law: Any,
        plant: Any,
        meter: Any,
        delay: int,
        first_setpoint: float,
        first_load: float,
        settled_output: float,
        operating_input: float,
        later: np.ndarray,
        noise: np.ndarray,
        steps: int,
        gains: np.ndarray,
        like: Floats,
        totals: np.ndarray,
        traces: np.ndarray,
        stride: int,
    ) -> None:
        _ = stamp
        rest, empty = plant.rest, meter.empty
        fresh = _start(law, rest[-1], operating_input)
        shape = _coefficients(law, like)
        at_plant = len(empty) * LANES  # The meter's totals come first.
        at_state = at_plant + len(rest) * LANES
        at_coefficients = at_state + len(fresh) * LANES
        at_line = at_coefficients + len(shape) * LANES  # The inputs in transit come last.
        slots = max(delay, 1)
        scratch = scratch_space(at_line // LANES + slots)

        for block in range(0, len(gains), LANES):
            count = min(len(gains) - block, LANES)
            lanes = lanes_for(count)
            for at in range(at_line, len(scratch)):
                scratch[at] = 0.0
            for lane in range(LANES):
                row = load_row(gains, (block + min(lane, count - 1)) * len(like), like)
                store(scratch, lane, empty)
                store(scratch, at_plant + lane, rest)
                store(scratch, at_state + lane, fresh)
                store(scratch, at_coefficients + lane, _coefficients(law, row))

            setpoint, disturbance, setpoint_slope, load_slope = first_setpoint, first_load, 0.0, 0.0
            head = knot = heard = row_number = 0
            for k in range(steps):
                if knot < len(later) and later[knot, 0] <= k:
                    turn = load_row(later, 5 * knot + 1, (0.0, 0.0, 0.0, 0.0))
                    setpoint, disturbance, setpoint_slope, load_slope = turn
                    knot += 1
                offset, jitter = disturbance - operating_input, noise[heard]
                # The mask proves to LLVM that the line overlaps no other slot.
                at_head = at_line + (head & 0xFFFFFF) * LANES
                recorded = count if len(traces) and k == row_number * stride else 0
                for lane in range(recorded):
                    traces[block + lane, 0, row_number] = setpoint
                    traces[block + lane, 1, row_number] = scratch[at_state - LANES + lane]

                for lane in range(lanes):
                    x = load(scratch, at_plant + lane, rest)
                    coefficients = load(scratch, at_coefficients + lane, shape)
                    state = load(scratch, at_state + lane, fresh)
                    output, state = _control(law, plant, coefficients, state, x, setpoint, jitter)
                    store(scratch, at_state + lane, state)
                    added = _add(meter, load(scratch, lane, empty), k, setpoint - x[-1])
                    store(scratch, lane, added)
                    (arriving,) = load(scratch, at_head + lane, (0.0,))
                    drive = output + offset
                    store(scratch, at_head + lane, (drive,))
                    moved = _advance(plant, x, arriving if delay else drive)
                    store(scratch, at_plant + lane, moved)
                for part in range(1, plant.parts):
                    for lane in range(lanes):
                        x = load(scratch, at_plant + lane, rest)
                        store(scratch, at_plant + lane, _resume(plant, x, part))

                for lane in range(recorded):
                    traces[block + lane, 2, row_number] = scratch[at_head + lane] - offset
                row_number += recorded > 0
                setpoint, disturbance = setpoint + setpoint_slope, disturbance + load_slope
                head = head + 1 if head + 1 < slots else 0
                heard = heard + 1 if heard + 1 < len(noise) else 0

            for lane in range(count):
                coefficients = load(scratch, at_coefficients + lane, shape)
                state = load(scratch, at_state + lane, fresh)
                totals[0, block + lane] = _owed(law, coefficients, state, setpoint, settled_output)
                for slot in range(len(empty)):
                    totals[1 + slot, block + lane] = scratch[slot * LANES + lane]

    return simulate


kernel = _build(SOURCE_STAMP, cache=True)
_passing_kernel = _build(SOURCE_STAMP, cache=False)
"""For a plant's own equations, whose kernel no later run could find in the cache."""
