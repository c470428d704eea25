"""A nonlinear plant's response to a logged input, by Runge–Kutta, with candidates as lanes."""

from typing import Any

import numpy as np
from numba import njit

from plants.equations import effects
from plants.equations.compiled import Equations
from plants.equations.integration import Floats, runge_kutta
from plants.record import Record
from tuner.loop.equations import recorded
from tuner.loop.lanes import (
    LANES,
    OPTIONS,
    cached_kernel,
    lanes_for,
    load,
    load_row,
    scratch_space,
    store,
)
from tuner.loop.tracing import traced

NO_GAIN, _NO_TRACE = np.empty(0), np.empty((0, 0))


class Simulator:
    """A Runge–Kutta simulator of a plant's equations under a logged input.

    Its parameters begin with the actuator's and sensor's effects. `substeps` counts integration
    steps to a log's step. `slow` says why the equations run as plain Python, if they do.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self.substeps = equations, 1
        self._kernel = _kernel if recorded(equations) else _passing_kernel
        self.slow = "" if recorded(equations) else equations.slow

    def outputs(
        self,
        parameters: np.ndarray,
        states: np.ndarray,
        record: Record,
        gain: np.ndarray = NO_GAIN,
        trace: np.ndarray = _NO_TRACE,
    ) -> np.ndarray:
        """Simulate each row of parameters and initial states; return outputs at the record's times.

        With an observer's `gain`, each row's error corrects the state, so they are one-step
        predictions.
        """
        time = record.time - record.time[0]
        moves = np.append(0, record.moves)
        rows = np.ascontiguousarray(np.hstack([states, parameters]))
        # The input's integral, from which its mean over any delayed interval follows.
        knots, levels = np.append(time[moves], np.inf), record.input[moves]
        areas = np.append(0.0, np.cumsum(np.diff(time[moves]) * levels[:-1]))
        counts = (
            np.round(np.diff(time) / record.step).clip(1, 1000).astype(np.int64) * self.substeps
        )
        outputs = np.empty((len(rows), len(time)))
        measured = np.where(record.kept, record.output, np.nan)
        shapes = (0.0,) * states.shape[1], (0.0,) * parameters.shape[1]
        plant, drive = (
            (self._equations, not self.slow),
            (knots, levels, areas, record.resting_input),
        )
        self._kernel(*plant, rows, *shapes, time, counts, *drive, measured, gain, outputs, trace)
        return outputs

    def states(
        self, parameters: np.ndarray, state: np.ndarray, record: Record, gain: np.ndarray
    ) -> np.ndarray:
        """One candidate's state at each row."""
        trace = np.empty((len(record.time), len(state)))
        self.outputs(parameters[None], state[None], record, gain, trace)
        return trace


@traced
def _advance(plant: Any, t: Any, actuator: Floats, x: Floats, p: Floats, h: Any) -> Floats:
    wanted, *before = actuator
    limited, u = effects.actuate(before[0], before[1], wanted, p[1], p[2] * h, p[3])
    return (limited, u), runge_kutta(plant.rates, t, x, u, p, h)


_output = traced(lambda plant, *inputs: plant.output(*inputs)[0])
_dead_band = traced(effects.dead_band)


def _integrate(
    plant: Any,
    lockstep: bool,
    rows: np.ndarray,
    state: tuple[float, ...],
    parameters: tuple[float, ...],
    time: np.ndarray,
    counts: np.ndarray,
    knots: np.ndarray,
    levels: np.ndarray,
    areas: np.ndarray,
    resting: float,
    measured: np.ndarray,
    gain: np.ndarray,
    outputs: np.ndarray,
    trace: np.ndarray,
) -> None:
    at_limited, at_drive, at_area, at_state = LANES, 2 * LANES, 3 * LANES, 4 * LANES
    at_parameters = at_state + len(state) * LANES
    scratch = scratch_space(at_parameters // LANES + len(parameters))
    cursors = np.empty(LANES, np.int64)
    for block in range(0, len(rows), LANES):
        count = min(len(rows) - block, LANES)
        for lane in range(LANES):
            first = (block + min(lane, count - 1)) * rows.shape[1]
            p = load_row(rows, first + len(state), parameters)
            store(scratch, at_state + lane, load_row(rows, first, state))
            store(scratch, at_parameters + lane, p)
            held = _dead_band(resting, p[1])
            store(scratch, lane, (resting, held, held, -p[0] * resting))
            cursors[lane] = 0

        for k in range(len(time)):
            steps = counts[k - 1] if k and time[k] > time[k - 1] else 0
            for step in range(steps):
                h = (time[k] - time[k - 1]) / steps
                t = time[k - 1] + step * h
                for lane in range(count):
                    until, at = t + h - scratch[at_parameters + lane], cursors[lane]
                    while knots[at + 1] <= until:
                        at += 1
                    area = areas[at] + (until - knots[at]) * levels[at]
                    area = area if until > 0 else until * resting
                    scratch[lane] = (area - scratch[at_area + lane]) / h
                    scratch[at_area + lane], cursors[lane] = area, at
                for lane in range(lanes_for(count) if lockstep and count > 2 else count & 63):
                    x = load(scratch, at_state + lane, state)
                    p = load(scratch, at_parameters + lane, parameters)
                    actuator = load(scratch, lane, (0.0, 0.0, 0.0))
                    moved, x = _advance(plant, t, actuator, x, p, h)
                    store(scratch, at_state + lane, x)
                    store(scratch, at_limited + lane, moved)
            for lane in range(count):
                x = load(scratch, at_state + lane, state)
                p = load(scratch, at_parameters + lane, parameters)
                outputs[block + lane, k] = _output(plant, time[k], x, scratch[at_drive + lane], p)
            for i in range(0 if np.isnan(measured[k]) else len(gain)):
                for lane in range(count):
                    error = measured[k] - outputs[block + lane, k]
                    scratch[at_state + i * LANES + lane] += gain[i] * error
            for i in range(trace.shape[1]):
                trace[k, i] = scratch[at_state + i * LANES]


_kernel = cached_kernel(_integrate)
_passing_kernel = njit(**OPTIONS)(_integrate)
"""The uncached kernel, for equations that cannot be recorded and so found again in the cache."""
