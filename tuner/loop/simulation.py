"""The one closed-loop simulation: any law on any plant, with limits and dead time."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from firmware_bridge.graph.graph import Floats, hoist, record
from firmware_bridge.laws.law import ControlLaw, Recording, signal
from firmware_bridge.laws.linear import linearised
from plants.sampling import SampledPlant
from plants.stepping import Imperfect, linear_stepper
from tuner.loop.lanes import (
    LANES,
    OPTIONS,
    cached_kernel,
    lanes_for,
    load,
    load_row,
    scratch_space,
    store,
    trade,
)
from tuner.loop.meters import FullMeter, IaeMeter
from tuner.loop.tabulation import coefficients_of
from tuner.loop.tracing import TracedGraphs, traced
from tuner.loop.wiring import Wiring, wiring_for

MAX_ROWS = 2**16
"""The most samples that a `Sketch` holds, so that memory does not grow with the horizon."""

_NO_TRACE = np.empty((0, 0, 0))


class Stimulus(NamedTuple):
    """A simulation's inputs. From rest under `operating_input`, the setpoint and the load jump.

    The load adds to the controller's output, which is `settled_output` once the error has gone.
    Each row of `later` holds a step's number, then the setpoint, the load and their slopes from
    there on. Each may have one of the `bends`, by which the setpoint's slope grows at every step.
    `noise` repeats.
    """

    setpoint: float
    load: float
    settled_output: float
    operating_input: float = 0.0
    later: np.ndarray = np.empty((0, 5))
    noise: np.ndarray = np.zeros(1)
    bends: np.ndarray = np.empty(0)


class Trace(NamedTuple):
    """A loop's signals over time.

    `measured` is the plant's true output, without the sensor's flaws.
    """

    setpoint: np.ndarray
    measured: np.ndarray
    output: np.ndarray


class Sketch(NamedTuple):
    """A trace of every `stride`-th step, with the IAE of them all and the tail cost.

    `loops` holds the traces of all the loops, among which that is the scenario's own.
    """

    trace: Trace
    stride: int
    counted: float
    tail: float
    loops: list[Trace]

    @property
    def error(self) -> np.ndarray:
        return self.trace.setpoint - self.trace.measured

    @property
    def sizes(self) -> np.ndarray:
        """The absolute errors of all the loops, added up at each sample."""
        return np.sum([np.abs(each.setpoint - each.measured) for each in self.loops], axis=0)


class Loop:
    """A closed loop to simulate: a law, a dead time of `delay` periods, and a plant stepper.

    A candidate is a row of the law's parameter values. A stimulus acts on one `channel` among the
    plant's `inputs`.
    """

    def __init__(
        self,
        law: ControlLaw,
        stepper: Any,
        delay: int,
        cached: bool = True,
        inputs: int = 1,
        channel: int = 0,
    ) -> None:
        self.law, self.stepper, self.delay, own = law, stepper, delay, law.recording
        self._program, self._settings = _program(own), law.settings
        self._wiring = wiring_for(own.setpoints, own.outputs, law.period, inputs, channel)
        self._series, self._own = 1 + own.measurements + inputs, min(channel, own.outputs - 1)
        lines = [(len(stepper.rest) + at, periods) for at, periods in own.delay_lines]
        self._lines = np.array([*getattr(stepper, "delay_lines", ()), *lines], int).reshape(-1, 2)
        self._kernel = kernel if cached else _passing_kernel
        # Each meter is another compilation, and an `Imperfect` plant's search needs the full one.
        self._meter = FullMeter(0.0, 0.0, 0.0) if isinstance(stepper, Imperfect) else IaeMeter()

    @property
    def longest_delay(self) -> int:
        return int(self._lines[:, 1].max(initial=self.delay))

    @classmethod
    def linear(cls, law: ControlLaw, plant: SampledPlant) -> "Loop":
        return cls(law, linear_stepper(plant).padded(), plant.delay)

    def totals(
        self,
        values: np.ndarray,
        stimulus: Stimulus,
        steps: int,
        meter: Any = None,
        traces: np.ndarray = _NO_TRACE,
        stride: int = 1,
    ) -> np.ndarray:
        """Simulate each candidate, and return their totals with a column for each.

        Row 0 is the estimated sum of errors beyond the horizon. The meter's totals follow.
        """
        meter = meter or self._meter
        totals = np.empty((1 + len(meter.empty), len(values)))
        values = np.ascontiguousarray(values, float)
        parts = self._program, self._settings, self.stepper, meter, self._wiring
        self._kernel(
            *parts, self.delay, self._lines, *stimulus, steps, values, totals, traces, stride
        )
        return totals

    def traces(
        self, values: np.ndarray, stimulus: Stimulus, steps: int, meter: Any = None
    ) -> tuple[list[Trace], np.ndarray]:
        """Each candidate's response, and their `totals`."""
        samples = np.empty((len(values), self._series, steps))
        totals = self.totals(values, stimulus, steps, meter, samples)
        return [self._loops(series)[self._own] for series in samples], totals

    def sketch(self, values: np.ndarray, stimulus: Stimulus, steps: int) -> Sketch:
        """Simulate one candidate for any number of steps, keeping at most `MAX_ROWS` samples."""
        stride = -(-steps // MAX_ROWS)
        samples = np.empty((1, self._series, -(-steps // stride)))
        tail, counted = (
            self.law.period
            * self.totals(values[None], stimulus, steps, None, samples, stride)[:2, 0]
        )
        loops = self._loops(samples[0])
        return Sketch(loops[self._own], stride, float(counted), float(tail), loops)

    def trace(self, values: np.ndarray, stimulus: Stimulus, steps: int) -> Trace:
        return self.traces(values[None], stimulus, steps)[0][0]

    def _loops(self, series: np.ndarray) -> list[Trace]:
        """Split the kernel's series (setpoint, measurements, inputs) into each loop's trace."""
        drives = series[-len(self._wiring.driven) :]
        return [
            Trace(counted * series[0], series[1 + at], drives[at])
            for at, counted in enumerate(self._wiring.counted)
        ]


@functools.cache
def _program(law: Recording) -> TracedGraphs:
    fixed = law.settings, len(law.parameters)
    coefficients, step = hoist(law.step, *fixed, law.states, law.setpoints, law.measurements)
    tail = record(
        lambda *given: abs(linearised(law).tail(given[:2], given[2], *given[3])),
        *(*fixed, law.states, 2),
    )
    return TracedGraphs(coefficients=coefficients, start=law.start, step=step, tail=tail)


_tail = traced(lambda law, *inputs: law["tail"](inputs)[0])
_advance = traced(lambda plant, state, drive: plant.advance(state, signal(drive)))
_resume = traced(lambda plant, state, part: plant.resume(state, part))
_add = traced(lambda meter, totals, step, wiring, *at: meter.add(totals, step, *wiring.errors(*at)))
_setpoints = traced(lambda wiring, *motion: wiring.setpoints(*motion))
_offsets = traced(lambda wiring, load, operating_input: wiring.offsets(load, operating_input))


@traced
def _shapes(law: TracedGraphs, settings: Floats) -> Floats:
    row = (0.0,) * (law["coefficients"].inputs - len(settings))
    return row, law.zeros("coefficients"), law.zeros("start")


@traced
def _start(law: TracedGraphs, settings: Floats, row: Floats, rest: Floats, input: Any) -> Floats:
    outputs = [input] * (len(law["step"].outputs) - len(law["start"].outputs))
    sensors = law["start"].inputs - len(settings) - len(row) - len(outputs)
    return law["start"](settings, row, rest[::-1][:sensors], outputs)


@traced
def _control(
    law: TracedGraphs, inputs: Floats, plant: Any, x: Floats, noise: Any, offsets: Floats
) -> tuple[Floats, Floats]:
    """Step the law once. Returns the plant's inputs, and the law's next state."""
    found = law["step"](inputs, plant.read(x, noise))
    count = len(found) - len(law["start"].outputs)
    drives = (output + offset for output, offset in zip(found[:count], offsets, strict=False))
    return (*drives, *offsets[count:]), found[count:]


def _simulate(
    law: Any,
    settings: Floats,
    plant: Any,
    meter: Any,
    wiring: Wiring,
    delay: int,
    lines: np.ndarray,
    first_setpoint: float,
    first_load: float,
    settled_output: float,
    operating_input: float,
    later: np.ndarray,
    noise: np.ndarray,
    bends: np.ndarray,
    steps: int,
    values: np.ndarray,
    totals: np.ndarray,
    traces: np.ndarray,
    stride: int,
) -> None:
    rest, empty = plant.rest, meter.empty
    like, shape, fresh = _shapes(law, settings)
    at_plant = len(empty) * LANES  # The meter's totals come first.
    at_state = at_plant + len(rest) * LANES
    at_coefficients = at_state + len(fresh) * LANES
    at_line = at_coefficients + len(shape) * LANES  # The inputs in transit come last.
    slots, width, waiting = max(delay, 1), len(wiring.driven), 0
    scratch = scratch_space(at_line // LANES + slots * width)
    sensors = traces.shape[1] - 1 - width
    for line in range(len(lines)):
        waiting += lines[line, 1]
    rings = scratch_space(waiting)

    for block in range(0, len(values), LANES):
        count = min(len(values) - block, LANES)
        lanes = lanes_for(count)
        for at in range(at_line, len(scratch)):
            scratch[at] = 0.0
        for lane in range(LANES):
            row = load_row(values, (block + min(lane, count - 1)) * len(like), like)
            store(scratch, lane, empty)
            store(scratch, at_plant + lane, rest)
            store(scratch, at_state + lane, _start(law, settings, row, rest, operating_input))
            store(scratch, at_coefficients + lane, coefficients_of(law, settings, row))

        setpoint, disturbance, setpoint_slope, load_slope = first_setpoint, first_load, 0.0, 0.0
        head = knot = heard = row_number = 0
        bend = 0.0
        for k in range(steps):
            if knot < len(later) and later[knot, 0] <= k:
                turn = load_row(later, 5 * knot + 1, (0.0, 0.0, 0.0, 0.0))
                setpoint, disturbance, setpoint_slope, load_slope = turn
                bend = bends[knot] if len(bends) else 0.0
                knot += 1
            offsets, jitter = _offsets(wiring, disturbance, operating_input), noise[heard]
            setpoints = _setpoints(wiring, setpoint, setpoint_slope, bend)
            # The mask proves to LLVM that the line overlaps no other slot.
            at_head = at_line + (head & 0xFFFFFF) * width * LANES
            recorded = count if len(traces) and k == row_number * stride else 0
            for lane in range(recorded):
                traces[block + lane, 0, row_number] = setpoint
                for at in range(1, 1 + sensors):
                    traces[block + lane, at, row_number] = scratch[at_state - at * LANES + lane]

            for lane in range(lanes):
                x = load(scratch, at_plant + lane, rest)
                coefficients = load(scratch, at_coefficients + lane, shape)
                state = load(scratch, at_state + lane, fresh)
                inputs = settings, coefficients, state, setpoints
                drive, state = _control(law, inputs, plant, x, jitter, offsets)
                store(scratch, at_state + lane, state)
                added = _add(meter, load(scratch, lane, empty), k, wiring, setpoint, x)
                store(scratch, lane, added)
                arriving = load(scratch, at_head + lane, offsets)
                store(scratch, at_head + lane, drive)
                moved = _advance(plant, x, arriving if delay else drive)
                store(scratch, at_plant + lane, moved)
            for part in range(1, plant.parts):
                for lane in range(lanes):
                    x = load(scratch, at_plant + lane, rest)
                    store(scratch, at_plant + lane, _resume(plant, x, part))

            first = 0
            for line in range(len(lines)):  # Each trades a state for its value of long ago.
                at_own, periods = at_plant + lines[line, 0] * LANES, lines[line, 1]
                trade(scratch, at_own, rings, (first + k % periods) * LANES, k >= periods)
                first += periods

            for lane in range(recorded):
                for at in range(width):
                    sent = scratch[at_head + at * LANES + lane] - offsets[at]
                    traces[block + lane, 1 + sensors + at, row_number] = sent
            row_number += recorded > 0
            setpoint, setpoint_slope = (
                setpoint + setpoint_slope + bend / 2,
                setpoint_slope + bend,
            )
            disturbance += load_slope
            head = head + 1 if head + 1 < slots else 0
            heard = heard + 1 if heard + 1 < len(noise) else 0

        for lane in range(count):
            row = load_row(values, (block + lane) * len(like), like)
            state = load(scratch, at_state + lane, fresh)
            totals[0, block + lane] = _tail(law, settings, row, state, setpoint, settled_output)
            for slot in range(len(empty)):
                totals[1 + slot, block + lane] = scratch[slot * LANES + lane]


kernel = cached_kernel(_simulate)
_passing_kernel = njit(nogil=True, **OPTIONS)(_simulate)
"""The uncached kernel, for equations that cannot be recorded, which no later run could look up."""
