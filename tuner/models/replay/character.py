"""Whether a model's loop overshoots and rings as its log does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from plants.memo import remembered
from tuner.measuring.noise import roughness
from tuner.models.estimate import Estimate
from tuner.models.replay.closed_loop import Replay, logged_loops, replay
from tuner.notices import Notice, note

_LEAST_HOLD = 20
"""A setpoint must stand for this many rows to show an overshoot."""

_LEAST_STEP, _LEAST_STEP_IN_NOISE = 0.2, 10.0
"""A step counts from this share of the reading's span, and from this many times its noise."""

_NOISE_LEFT = 0.02
"""The share of a step down to which the log's noise is averaged, so that it is no overshoot.

The replayed reading is averaged alike.
"""

_SWING = 0.15
"""An error of this share of the step is a swing. Hunting and mild loads stay under it."""

_RINGING = 4
"""A loop rings if it swings across its setpoint this often after a step."""

_GROSS_RATIO = 3.0
"""The factor by which a figure of the replay and that of the log must differ to contradict."""

_GROSS_OVERSHOOT = 25.0
"""The percentage points by which overshoots must also differ, as friction and loads add some."""


class StepFigures(NamedTuple):
    """A reading's IAE over the rows, and each step's overshoot in percent and swings."""

    iae: float
    overshoots: np.ndarray
    swings: np.ndarray

    @classmethod
    def of(cls, reading: np.ndarray, found: Replay) -> "StepFigures":
        errors, noise = reading - found.setpoint, roughness(found.logged)
        holds = [
            uniform_filter1d(errors[rows], 1 + int((noise / size / _NOISE_LEFT) ** 2)) / size
            for rows, size in _steps(found, noise)
        ]
        overshoots = [100 * max(hold.max(), 0.0) for hold in holds]
        swings = [np.count_nonzero(np.diff(hold[np.abs(hold) > _SWING] > 0)) for hold in holds]
        return cls(float(np.abs(errors).sum()), np.array(overshoots), np.array(swings))

    def rings_beside(self, other: "StepFigures") -> bool:
        """Return whether this response rings after every step, where the other does not.

        A load or friction may explain away one step, but not all.
        """
        least = np.maximum(_RINGING, _GROSS_RATIO * other.swings)
        return _always((other.swings < _RINGING) & (self.swings >= least))

    def overshoots_beside(self, other: "StepFigures") -> bool:
        least = np.maximum(other.overshoots + _GROSS_OVERSHOOT, _GROSS_RATIO * other.overshoots)
        return _always(self.overshoots > least)


class Comparison(NamedTuple):
    source: str
    miss: float
    logged: StepFigures
    replayed: StepFigures

    @property
    def contradiction(self) -> str | None:
        """What the model's loop does, in words, if that is grossly unlike the log."""
        logged, replayed = self.logged, self.replayed
        if replayed.rings_beside(logged):
            return "rings after each step, where the log is calm"
        if logged.rings_beside(replayed):
            return "is calm, where the log rings after each step"
        # After a single step, the log's overshoot may be the work of a load.
        is_repeated = len(logged.overshoots) > 1
        if replayed.overshoots_beside(logged) or (
            is_repeated and logged.overshoots_beside(replayed)
        ):
            return self.overshoots
        if replayed.iae > _GROSS_RATIO * logged.iae:  # Not the reverse: loads add to the log's.
            return "strays from a setpoint that the log follows"
        return None

    @property
    def overshoots(self) -> str:
        ours, theirs = (np.median(each.overshoots) for each in (self.replayed, self.logged))
        return f"overshoots by {ours:.0f}%, and the log by {theirs:.0f}%"


@remembered
def comparisons(estimate: Estimate) -> list[Comparison]:
    """Compare the final fit's closed loop with each log whose controller is known."""
    return [
        Comparison(
            loop.record.source,
            found.miss,
            StepFigures.of(found.logged, found),
            StepFigures.of(found.replayed, found),
        )
        for loop in logged_loops(estimate)
        if (found := replay(estimate.final, loop))
    ]


def replay_notes(estimate: Estimate) -> Iterator[Notice]:
    for each in comparisons(estimate):
        ratio = each.replayed.iae / each.logged.iae
        fields = {"miss": each.miss, "iae_ratio": ratio}
        text = (
            f"Under the controller that ran in {each.source}, the model's loop follows the log to "
            f"{each.miss:.2g} (RMS), with {ratio:.2f} times its IAE."
        )
        if len(each.logged.overshoots):
            text += f" It {each.overshoots}."
            fields["overshoot_percent"] = float(np.median(each.replayed.overshoots))
            fields["logged_overshoot_percent"] = float(np.median(each.logged.overshoots))
        yield note("replay", text, **fields)


def _steps(found: Replay, noise: float) -> Iterator[tuple[slice, float]]:
    """The rows of each hold that begins with a clear step, and the signed size of that step."""
    setpoint, logged = found.setpoint, found.logged
    starts = np.flatnonzero(np.diff(setpoint, prepend=np.nan))
    ends = np.append(starts[1:], len(setpoint))
    least = max(_LEAST_STEP * np.ptp(logged), _LEAST_STEP_IN_NOISE * noise)
    sizes = setpoint[starts] - logged[starts]
    is_clear = (ends - starts >= _LEAST_HOLD) & (np.abs(sizes) > least)
    for start, end, size in zip(starts[is_clear], ends[is_clear], sizes[is_clear], strict=True):
        yield slice(start, end), size


def _always(holds: np.ndarray) -> bool:
    return bool(len(holds) and holds.all())
