"""Plants in the form that the closed-loop kernel steps.

A stepper is a named tuple with pure, branch-free methods on tuples. Its input is a change from the
operating input. Its state begins as `rest`, and ends with the output.

    advance(state, drive)   the state after the first of a period's `parts`
    resume(state, part)     the state after a later part
    read(state, noise)      what the sensor gives
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from plants.equations import effects
from plants.equations.integration import Floats, runge_kutta
from plants.sampling import SampledPlant

STATES_PER_KERNEL = 3
"""A plant's states are rounded up to a multiple of this, so that several orders share a kernel.

Three hold one or two lags with any dead time, and six hold them with a resonance too.
"""


class LinearStepper(NamedTuple):
    """A stepper for a linear plant. Each row weighs the state's last entries, then the input.

    The tuples' lengths are part of the type, so the kernel is unrolled for each size.
    """

    rows: tuple[Floats, ...]
    rest: Floats
    parts: int = 1

    def advance(self, state: Floats, drive: Any) -> Floats:
        return tuple(
            sum((a * x for a, x in zip(row, state[-len(row) :], strict=True)), of_input * drive)
            for *row, of_input in self.rows
        )

    def resume(self, state: Floats, part: Any) -> Floats:
        return state

    def read(self, state: Floats, noise: Any) -> Any:
        return state[-1]

    def padded(self, multiple: int = STATES_PER_KERNEL) -> "LinearStepper":
        """Return this Hessenberg form with idle states in front, up to a multiple of that many."""
        size = multiple * max(math.ceil(len(self.rows) / multiple), 1)
        rows = ((),) * (size - len(self.rows)) + self.rows
        widths = (size - max(place - 1, 0) + 1 for place in range(size))
        filled = (
            (0.0,) * (width - len(row)) + row for width, row in zip(widths, rows, strict=True)
        )
        return LinearStepper(tuple(filled), (0.0,) * size)


def linear_stepper(plant: SampledPlant) -> LinearStepper:
    """Build a stepper in Hessenberg form, rotated so that the output is one of the states.

    That halves the arithmetic. Unlike a companion form it costs no digits, and unlike a diagonal
    one it exists for repeated poles.
    """
    if plant.reading is None:  # The output needs a state of its own.
        size = len(plant.matrix)
        a, b = np.column_stack([plant.matrix[:, :-1], np.zeros(size)]), plant.matrix[:, -1]
        c = np.eye(size)[-1]
    else:
        a, b, c = plant.matrix[:-1, :-1], plant.matrix[:-1, -1], plant.reading
    unit = np.eye(len(b))
    towards_output, length = np.linalg.qr(c[:, None], "complete")
    # Less the identity, which would drown the digits of a plant that is sampled fast.
    change, turn = scipy.linalg.hessenberg(towards_output.T @ (a - unit).T @ towards_output, True)
    a = (unit + change.T)[::-1, ::-1].tolist()
    b = (length[0, 0] * b @ towards_output @ turn)[::-1].tolist()
    rows = tuple((*a[i][max(i - 1, 0) :], b[i]) for i in range(len(b)))
    return LinearStepper(rows, (0.0,) * len(b))


class Imperfect(NamedTuple):
    """A stepper wrapped in an actuator's non-idealities, and a sensor's noise and quantisation.

    `gain` is 1 but in a `Drift`. `most` is the rate limit's travel in a period. The state
    begins with the input after that limit, and after the backlash.
    """

    inner: Any
    rest: Floats
    parts: int
    operating_input: float
    gain: float
    clamp_low: float
    clamp_high: float
    dead_band: float
    most: float
    backlash: float
    quantisation: float

    def advance(self, state: Floats, drive: Any) -> Floats:
        wanted = np.clip(self.operating_input + self.gain * drive, self.clamp_low, self.clamp_high)
        actuator = effects.actuate(
            state[0], state[1], wanted, self.dead_band, self.most, self.backlash
        )
        return *actuator, *self.inner.advance(state[2:], actuator[1] - self.rest[1])

    def resume(self, state: Floats, part: Any) -> Floats:
        return *state[:2], *self.inner.resume(state[2:], part)

    def read(self, state: Floats, noise: Any) -> Any:
        return effects.quantise(state[-1] + noise, self.quantisation)


class CurrentLimited(NamedTuple):
    """Another stepper behind a driver that holds its input within `limit` of the back EMF.

    The state begins with that EMF, which covers this `share` of the way to the input in a period.
    """

    inner: Any
    rest: Floats
    parts: int
    limit: float
    share: float

    def advance(self, state: Floats, drive: Any) -> Floats:
        passed = effects.current_limited(drive, state[0], self.limit)
        return state[0] + self.share * (passed - state[0]), *self.inner.advance(state[1:], passed)

    def resume(self, state: Floats, part: Any) -> Floats:
        return state[0], *self.inner.resume(state[1:], part)


class NonlinearStepper(NamedTuple):
    """A stepper that integrates a nonlinear plant's equations by fourth-order Runge–Kutta.

    The state is the time, the last two inputs, the equations' own, and the output.

    `late` is the dead time's fraction of a period, counted in parts.
    """

    equations: Any
    rest: Floats
    parts: int
    parameters: Floats
    duration: float
    late: float

    def advance(self, state: Floats, drive: Any) -> Floats:
        return self.resume((state[0], state[2], self.rest[2] + drive, *state[3:]), 0.0)

    def resume(self, state: Floats, part: Any) -> Floats:
        (time, older, newer, *x, _), rates = state, self.equations.rates
        drive = newer + np.clip(self.late - part, 0.0, 1.0) * (older - newer)
        moved = runge_kutta(rates, time, tuple(x), drive, self.parameters, self.duration)
        time = time + self.duration
        output = self.equations.output(time, moved, drive, self.parameters)
        return time, older, newer, *moved, *output

    def read(self, state: Floats, noise: Any) -> Any:
        return state[-1]
