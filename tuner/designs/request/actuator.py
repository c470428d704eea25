"""The actuator's limits: as the user or a machine's file states them, or else as a log shows."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from firmware_bridge.messages import option
from tuner.errors import InputError
from tuner.notices import Notice, note
from tuner.results.model import Model
from tuner.results.requirements import check_limits

SLACK = 0.05
"""The share of their span by which two ranges may differ, as a measured supply voltage does."""

NEARLY_OFF = 0.5
"""A logged drive that comes within this share of its span of 0 is taken to reach 0.

The controller can then switch it off. One that keeps further away may be off elsewhere, as a
servo's pulse is.
"""

LEAST_COUNTS = 100
"""The size from which limits are taken to be in percent or counts, and not in shares of 1.

Nobody tests such a drive with a step of 1.
"""

Range = tuple[float, float]


class Actuator(NamedTuple):
    """The actuator's limits, which are None for a plant that was written down without any.

    Limits that are `assumed` are the logged drive's range. The actuator reaches at least that far,
    but they do not say what its full power is. Its `reach` is narrower than the limits where it
    saturates sooner. The controller keeps the limits, since firmware scales its gains by them.
    """

    limits: Range | None
    assumed: bool = False
    clamp: Range = (-math.inf, math.inf)

    @property
    def reach(self) -> Range | None:
        """The inputs that have an effect: the limits, cut to where the actuator saturates."""
        if not self.limits:
            return None
        low, high = np.clip(self.limits, *self.clamp).tolist()
        if low == high:
            raise InputError(
                f"The actuator saturates outside {self.clamp[0]:g} to {self.clamp[1]:g}, so "
                f"nothing within the limits moves it. Check {option('limits')}."
            )
        return low, high

    @property
    def notices(self) -> list[Notice]:
        if not (self.limits and self.reach):
            return []
        low, high = self.reach
        if not _is_within(self.limits, self.reach):
            text = (
                f"The actuator does no more beyond {low:.3g} to {high:.3g}, though the limits go "
                "further. The integral winds up there, and the gains allow for that."
            )
            return [note("saturates-sooner", text, low=low, high=high)]
        if not self.assumed:
            return []
        text = (
            f"The limits of {low:g} to {high:g} come from the logged drive's range. If the "
            f"actuator reaches further, give its {option('limits')} for a quicker loop."
        )
        return [note("limits-assumed", text, low=low, high=high)]

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Add where the limits came from to an error that blames them."""
        try:
            yield
        except InputError as error:
            if self.notices and "limits" in str(error):
                error.args = (f"{error} {self.notices[0]}",)
            raise


def actuator_of(given: Range | None, models: list[Model], force: bool) -> Actuator:
    """Return the actuator with the `given` limits, or else a machine's, or else the logged range.

    Raise InputError where the `given` limits contradict a log, unless they are forced.
    """
    if given is not None:
        limits = check_limits(given)
        for model in () if force else models:
            _check_against(limits, model)
        return Actuator(limits)
    if stated := next((m.machine.limits for m in models if m.machine and m.machine.limits), None):
        return Actuator(stated)
    ends = [end for model in models if _shows_drive(model) for end in model.input_range]
    if not ends:
        return Actuator(None)
    if min(map(abs, ends)) <= NEARLY_OFF * (max(ends) - min(ends)):
        ends.append(0.0)
    return Actuator((min(ends), max(ends)), assumed=True)


def _shows_drive(model: Model) -> bool:
    """Return whether the model's log has a drive that moves in time, as a sweep's has not."""
    low, high = model.input_range
    return low < high and len(model.records[0].time) > 1


def _check_against(limits: Range, model: Model) -> None:
    given = option("limits", limits)
    if model.machine and (own := model.machine.limits) and not _is_within(limits, own):
        raise InputError(
            f"{given} contradicts the log, whose drive runs from {own[0]:g} to {own[1]:g}. Gains "
            f"for other units would be wrong by that factor. Leave {option('limits')} out."
        )
    if not _shows_drive(model):
        return
    logged = model.input_range
    if max(map(abs, logged)) <= 1 and max(map(abs, limits)) >= LEAST_COUNTS:
        raise InputError(
            f"The logged drive runs from {logged[0]:g} to {logged[1]:g}, like a share of full "
            f"power, and {given} look like percent or counts. Give the limits in the log's units."
        )
    if not _is_within(logged, limits):
        raise InputError(
            f"The logged drive runs from {logged[0]:g} to {logged[1]:g}, beyond {given}. Give the "
            "limits in the log's units. If the log holds a command before its clamp, fit it "
            f"again with these {option('limits')}. If they are a new cap on the drive, add "
            f"{option('force', True)}."
        )


def _is_within(inner: Range, outer: Range) -> bool:
    slack = SLACK * (outer[1] - outer[0])
    return outer[0] - slack <= inner[0] and inner[1] <= outer[1] + slack
