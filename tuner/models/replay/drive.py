"""The drive of a log that has none, rebuilt by running its controller on the logged reading."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product
from operator import itemgetter

import numpy as np
from scipy.linalg import lstsq, orth

from firmware_bridge.messages import option
from plants.record import Record
from tuner.errors import LogError
from tuner.loop.playback import play
from tuner.measuring.ticks import MOST_TICKS, Ticks
from tuner.models.bad_samples import cleaned_output
from tuner.models.limits import EVIDENCE
from tuner.models.regressors import Past
from tuner.models.replay.controller import DesignedLaw, LoggedController, StatedLaw
from tuner.results.requirements import check_limits

_SEARCH_ROWS = 6000
"""How the integral began, and whether the drive was clamped, is judged on this many rows."""

_STARTS = 17
"""How many initial values of the integral are tried across the limits, and then near the best."""

_CUTS = np.geomspace(0.8, 0.15, 8)
"""The shares of an unlimited drive's peak at which a clamp is looked for."""

_HINT_OF_A_CLAMP = EVIDENCE / 2
"""The chi-square from which a rebuilt drive counts as clamped.

It is less than usual, since a missed clamp gives harmful gains and a false one costs a flag.
"""

_SINGULAR = 1e-9
"""Directions of a regression that are weaker than this share of the strongest are rounding."""


def with_rebuilt_drive(stated: StatedLaw | DesignedLaw, record: Record) -> Record:
    """The record with the drive that the stated law gave, as its mean over each row.

    The integral starts at the record's `input_before`, or else where it best explains the reading.
    """
    controller, start = stated.controller(record), record.input_before
    # A drive that stands still accounts for no stuck reading, and so hides no error code.
    still = replace(record, input=np.ones(len(record.time)), input_before=0.0)
    output = cleaned_output(still)
    head = _Loop(record.rows(slice(_SEARCH_ROWS)), output[:_SEARCH_ROWS], controller.period)
    if controller.limits is None:
        _require_no_clamp(head, controller, start or 0.0)
    controller, start = _likeliest(head, controller, start)
    whole = _Loop(record, output, controller.period) if len(output) > _SEARCH_ROWS else head
    return replace(
        record,
        input=whole.drive(controller, start),
        machine=controller.stated_on(record.machine),
        notes=[*record.notes, _how_rebuilt(record, controller, start)],
        warnings=[*record.warnings, *_assumptions(controller)],
    )


class _Loop:
    """A logged setpoint and reading, on which any controller of this period can be run."""

    def __init__(self, record: Record, output: np.ndarray, period: float | None) -> None:
        assert record.setpoint is not None
        self.record, self.output, self.past = record, output, Past(len(output))
        self.ticks = ticks = Ticks.of(record, period)
        if ticks.steps > max(MOST_TICKS, 2 * len(output)):
            raise LogError(
                f"{record.source} spans {ticks.steps:,} periods of its controller, and the limit "
                f"for rebuilding its drive is {MOST_TICKS:,}. Fit a part of it, with "
                f"{option('window')}."
            )
        self.setpoint, self.reading = ticks.changing(record.setpoint), ticks.joined(output)

    def drive(self, controller: LoggedController, start: float) -> np.ndarray:
        law, gains = controller.running(self.ticks)
        sent = play(law, gains, start, self.setpoint, self.reading).output
        applied = np.pad(sent, (controller.firmware.latency, 0), "edge")[: len(sent)]
        return self.ticks.means(applied).clip(law.low, law.high)

    def misfit(self, drive: np.ndarray) -> float:
        """Minus twice the log-likelihood of a long ARX model from this drive to the reading.

        It is 0 where the log is too short to tell drives apart.
        """
        if self.past.is_too_short(signals=2):
            return 0.0
        target, columns = map(
            self._unexplained, (self.past.present(self.output), self.past.of(drive))
        )
        left = target - columns @ lstsq(columns, target, cond=_SINGULAR)[0]
        return len(left) * float(np.log(np.mean(left**2) + _SINGULAR**2))

    def _unexplained(self, series: np.ndarray) -> np.ndarray:
        """Return the part of a series that regression on the reading's own past leaves."""
        return series - self._own_past @ (self._own_past.T @ series)

    @cached_property
    def _own_past(self) -> np.ndarray:
        return orth(np.hstack([self.past.start, self.past.of(self.output)]), _SINGULAR)


def _likeliest(
    loop: _Loop, stated: LoggedController, start: float | None
) -> tuple[LoggedController, float]:
    """The anti-windup, and unless it is given the integral's start, that best explain the reading.

    The integral is empty, as after switching on, unless the log clearly says otherwise. Both show
    only where the drive meets its limits. Elsewhere, the start is a mere offset.
    """
    empty = float(np.clip(0.0, *check_limits(stated.limits))) if start is None else start

    def misfit(controller: LoggedController, start: float) -> float:
        return loop.misfit(loop.drive(controller, start))

    least, usual = min(((misfit(each, empty), each) for each in stated.variants), key=itemgetter(0))
    if start is not None or not (stated.limits and stated.gains[1]):
        return usual, empty
    (low, high), reach = stated.limits, np.ptp(stated.limits) / (_STARTS - 1)
    coarse = np.linspace(low, high, _STARTS)
    controller, near = min(product(stated.variants, coarse), key=lambda pair: misfit(*pair))
    starts = np.union1d(coarse, np.linspace(near - reach, near + reach, _STARTS).clip(low, high))
    misfits = np.array([misfit(controller, each) for each in starts])
    if least < misfits.min() + EVIDENCE:
        return usual, empty
    kp, ki, kd = stated.gains
    mirrored = replace(stated, gains=(-kp, -ki, -kd)).variants
    if min(misfit(each, empty) for each in mirrored) < misfits.min() + EVIDENCE:
        likeliest = float(f"{starts[misfits.argmin()]:.3g}")
        raise LogError(
            f"{loop.record.source} is explained as well by a loop that acts the other way, with "
            "an empty integral at the start. If more drive lowers the reading, as in a cooler, "
            f"the {option('current')} gains are negative, and else positive. If their sign is "
            "right, give the drive before the first row, such as "
            f"{option('input_before', likeliest)}."
        )
    return controller, float(np.quantile(starts[misfits < misfits.min() + 1], 0.5, method="lower"))


def _require_no_clamp(loop: _Loop, controller: LoggedController, start: float) -> None:
    """Raise LogError if a clamped drive explains the reading better than the unlimited one.

    A drive that was clamped did less than the law asked, so the plant would seem too weak.
    """
    drive = loop.drive(controller, start)
    cut = (replace(controller, limits=limits) for limits in _clamps(drive, start))
    misfits = (loop.misfit(loop.drive(each, start)) for one in cut for each in one.variants)
    if min(misfits, default=np.inf) < loop.misfit(drive) - _HINT_OF_A_CLAMP:
        raise LogError(
            f"Under these gains the drive of {loop.record.source} would run from "
            f"{drive.min():.4g} to {drive.max():.4g}, but the reading answers as if it had been "
            f"cut off. Give the drive's {option('limits')}."
        )


def _clamps(drive: np.ndarray, start: float) -> Iterator[tuple[float, float]]:
    """Yield trial limits short of the drive's peak: on both sides of its start, or on one only."""
    changes = drive - start
    for reach in _CUTS * changes[np.abs(changes).argmax()]:
        if reach:
            yield start - abs(reach), start + abs(reach)
            yield start + min(reach, 0.0), start + max(reach, 0.0)


def _how_rebuilt(record: Record, controller: LoggedController, start: float) -> str:
    gains = ", ".join(f"{gain:g}" for gain in controller.gains)
    ran = [f"every {controller.period:g} s" if controller.period else "once a row"]
    if controller.limits:
        ran.append("within {:g} to {:g}".format(*controller.limits))
    if len(controller.variants) > 1:
        ran.append(f"with {controller.anti_windup}")
    return (
        f"The drive of {record.source} is rebuilt from its setpoint and reading, by the "
        f"{controller.target} PID with gains {gains}: {', '.join(ran)}, starting from "
        f"{start:.3g}. If the loop ran otherwise, give {option('target')}, {option('period')} or "
        f"{option('input_before')}."
    )


def _assumptions(controller: LoggedController) -> Iterator[str]:
    if controller.limits is None:
        yield (
            "The drive is taken never to have met its limits. If it did, the plant is stronger "
            "than the model, and new gains would be too high. Give the drive's "
            f"{option('limits')}."
        )
    pushes_one_way = controller.limits is None or controller.limits[0] >= 0
    if controller.gains[0] > 0 and (pushes_one_way or not controller.firmware.signed):
        yield (
            "A log with no drive may not show which way its loop acts. More drive is taken to "
            "raise the reading. If it lowers it, as a cooler's does, give the "
            f"{option('current')} gains as negative numbers, or the new controller will run away."
        )
