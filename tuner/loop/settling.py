"""One candidate's response, followed until it has settled."""

import math
from typing import NamedTuple

import numpy as np

from tuner.loop.simulation import Loop, Stimulus, Trace

MAX_STEPS = 2**22
MAX_HORIZON = MAX_STEPS // 4

PRECISE = 1e-4
"""The share of an IAE that may go uncounted, where a search is for the very best gains."""

_QUIET = 1e-5
"""A response has settled once its whole later half lies within this share of its largest error."""

_ROUNDING = 1e-10
"""A response that changes by less than this share of its travel has stopped."""


class Settled(NamedTuple):
    """One candidate's response, simulated until it settles or the limit of steps is reached.

    `bounded` is False for a response that runs away or keeps oscillating. `lasting` is the
    steady-state error, and `hunting` how far it goes on straying from that. The series hold every
    `stride`-th step. Where no tail cost stands for what a horizon leaves out, `sizes` are the
    absolute errors of all the loops, added up.
    """

    trace: Trace
    error: np.ndarray
    iae: float
    bounded: bool
    lasting: float = 0.0
    hunting: float = 0.0
    stride: int = 1
    sizes: np.ndarray | None = None

    @property
    def steps(self) -> int:
        return self.stride * len(self.error)

    def steps_to_within(self, band: float) -> int:
        """The steps until the response stays within `band` of where it ends."""
        (outside,) = (np.abs(self.error - self.lasting) > band).nonzero()
        return self.stride * outside.item(-1) + 1 if len(outside) else 0

    def horizon(self, precision: float = PRECISE) -> int:
        """The number of steps to simulate in order to judge this candidate and others like it.

        They leave out no more of its IAE than the share `precision`. Where only a creep of one sign
        is left, the tail cost accounts for it.
        """
        if self.sizes is not None:
            left = np.cumsum(np.abs(self.sizes - self.sizes[-1])[::-1])
            return max(self.stride * int((left > precision * left[-1]).sum()), 32)
        size = np.abs(self.error)
        missed = np.cumsum(size[::-1]) - np.abs(np.cumsum(self.error[::-1]))
        swinging = self.stride * int((missed > precision * size.sum()).sum())
        return max(swinging * 3 // 2, min(self.steps_to_within(0.02 * size.max()), 20_000), 32)


def settle(loop: Loop, values: np.ndarray, stimulus: Stimulus) -> Settled:
    steps = 1024 + 16 * loop.longest_delay
    while True:
        trace, stride, counted, tail, _ = sketch = loop.sketch(values, stimulus, steps)
        if not counted + tail < 1e150:
            return Settled(trace, sketch.error, np.inf, bounded=False, stride=stride)
        error, sizes = sketch.error, None if loop.law.recording.is_single else sketch.sizes
        watched = error if sizes is None else sizes
        late, size = watched[len(error) // 2 :], np.abs(watched).max()
        left = late.max() - late.min()
        quiet = left <= _QUIET * size and tail <= 1e-4 * counted
        # The tail need not vanish, as where the drive rests at a limit or the plant has drifted.
        stuck = not quiet and _has_stopped(watched) and _has_stopped(trace.output)
        if quiet or stuck or steps >= MAX_STEPS:
            bounded = bool(
                quiet
                or (not stuck and _is_fading(late))
                or (tail < 1e3 * counted and np.abs(late).max() < 0.02 * size)  # It only creeps.
            )
            return Settled(
                trace, error, counted + tail, bounded, float(error[-1]), 0.0, stride, sizes
            )
        steps = min(int(_lengthening(left, size) * steps), MAX_STEPS)


def _lengthening(left: float, size: float) -> float:
    """Return the factor on a simulation's length that should make its later half quiet.

    A response of this `size` had a range of `left` in its later half, and is taken to go on dying
    away exponentially. The factor is from 2 to 4, so that a wrong guess wastes little.
    """
    if not _QUIET * size < left < size:
        return 4.0
    return min(max(1.1 * math.log(_QUIET) / math.log(left / size), 2.0), 4.0)


def _is_fading(series: np.ndarray) -> bool:
    earlier, later = np.array_split(series, 2)
    return bool(np.ptp(later) < 0.9 * np.ptp(earlier))


def _has_stopped(series: np.ndarray) -> bool:
    """Whether a series has moved, and then stands still for its whole later half."""
    late = series[len(series) // 2 :]
    return bool(late.max() - late.min() < _ROUNDING * (series.max() - series.min()))
