"""What an actuator does to the drive on its way to the plant. Each effect has one parameter."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.special

from plants.equations.effects import dead_band
from plants.record import Record
from tuner.models.families.effects.kernels import current_limited, rate_limited
from tuner.models.families.linear.axes import Axis
from tuner.models.families.linear.terms import Candidates

_DISTINCT = 0.05
"""Levels of the drive count as different if they are this share of its range apart."""

_LEAST_LEVELS = 4
"""The fewest levels of the drive that can show a static nonlinearity.

Any bend at all can be drawn through three. A fourth tests its shape.
"""

_NEARLY_OFF = 0.25
"""A drive that stays further from 0 than this share of its reach is not tried for a dead band."""

_UNEQUAL = 1.3
"""The factor by which steps must differ in size to show a rate or current limit.

On steps of one size, a limit acts as a linear filter does.
"""


class Load(NamedTuple):
    """The plant that the actuator drives."""

    poles: np.ndarray
    delay: float


@dataclass(frozen=True)
class Effect(ABC):
    """An actuator's nonlinearity: a linear fit's term that changes the drive and adds no column.

    Its one parameter is searched for along the `axis`.
    """

    axis: Axis
    name: ClassVar[str]
    wording: ClassVar[str]
    """Its note, with the `drive`'s label and the parameter's `value` to fill in."""

    width: ClassVar[int] = 0
    size: ClassVar[int] = 1

    def axes(self, records: list[Record]) -> list[Axis]:
        return [self.axis]

    def columns(self, at: Candidates, record: Record, index: int, times: np.ndarray) -> float:
        return 0.0

    @abstractmethod
    def passed(self, drive: np.ndarray, value: float, record: Record, load: Load) -> np.ndarray:
        """Return the drive that reaches the plant.

        Both hold their level at rest, and then one for each row.
        """

    @abstractmethod
    def is_shown(self, records: list[Record], value: float) -> bool:
        """Whether this drive can tell the effect, at this size, from a gain or a lag."""


class DeadBand(Effect):
    name = "dead_band"
    wording = (
        "The actuator has a dead band: nothing happens until {drive} is {value:.3g} from 0. "
        "The gain is that beyond the band."
    )

    def passed(self, drive: np.ndarray, value: float, record: Record, load: Load) -> np.ndarray:
        return dead_band(drive, value)

    def is_shown(self, records: list[Record], value: float) -> bool:
        levels = _levels(records)
        return _differ(np.abs(levels[np.abs(levels) > value]), levels)


class ClampHigh(Effect):
    name = "clamp_high"
    wording = "The actuator saturates: above {value:.3g}, more {drive} has no more effect."

    def passed(self, drive: np.ndarray, value: float, record: Record, load: Load) -> np.ndarray:
        return np.minimum(drive, value)

    def is_shown(self, records: list[Record], value: float) -> bool:
        levels = _levels(records)
        return _differ(levels[levels > value], levels) and _differ(levels[levels < value], levels)


class ClampLow(ClampHigh):
    name = "clamp_low"
    wording = "The actuator saturates: below {value:.3g}, less {drive} has no more effect."

    def passed(self, drive: np.ndarray, value: float, record: Record, load: Load) -> np.ndarray:
        return np.maximum(drive, value)


class Bend(Effect):
    """A smooth change of gain with level. It is never reported, but a kink must fit better."""

    def is_shown(self, records: list[Record], value: float) -> bool:
        return True


class PowerLaw(Bend):
    """A drive raised to a power, as a pump's is, or a heater's under a voltage."""

    name = "exponent"

    def passed(self, drive: np.ndarray, value: float, record: Record, load: Load) -> np.ndarray:
        return np.sign(drive) * np.abs(drive) ** value


@dataclass(frozen=True)
class Exponential(Bend):
    """A gain that changes exponentially with the drive, as an equal-percentage valve's does.

    The value is the logarithm of the gain's change over the `span` from `low`.
    """

    low: float
    span: float
    name = "curvature"

    def passed(self, drive: np.ndarray, value: float, record: Record, load: Load) -> np.ndarray:
        return (drive - self.low) * scipy.special.exprel(value * (drive - self.low) / self.span)


class RateLimit(Effect):
    name = "rate_limit"
    wording = (
        "The actuator has a rate limit: it follows {drive} by at most {value:.3g} a second. "
        "The lags are those of moves too small to meet it."
    )

    def passed(self, drive: np.ndarray, value: float, record: Record, load: Load) -> np.ndarray:
        return rate_limited(drive, record.time, value)

    def is_shown(self, records: list[Record], value: float) -> bool:
        return _moves_unequally(records)


class CurrentLimit(Effect):
    name = "current_limit"
    wording = (
        "The driver has a current limit: it holds {drive} within {value:.3g} of the back EMF. "
        "The lags are those of moves too small to meet it."
    )

    def passed(self, drive: np.ndarray, value: float, record: Record, load: Load) -> np.ndarray:
        return current_limited(drive, record.time, record.step, value, *load)

    def is_shown(self, records: list[Record], value: float) -> bool:
        return _moves_unequally(records)


IN_ORDER = ClampLow, ClampHigh, PowerLaw, Exponential, DeadBand, RateLimit, CurrentLimit
"""The actuator's effects, in the order in which the drive passes through them."""


def possible_effects(records: list[Record]) -> list[Effect]:
    """Return the effects that these records' drive could show, each with its range of sizes."""
    levels, step = _levels(records), min(record.step for record in records)
    low, high, span = float(levels[0]), float(levels[-1]), float(np.ptp(levels))
    effects: list[Effect] = []
    if len(np.unique(np.round((levels - low) / (_DISTINCT * span)))) >= _LEAST_LEVELS:
        within = Axis("plain", span / 10, low, high)
        effects.append(PowerLaw(Axis("log", 1.0, 0.2, 5.0)))
        effects.append(Exponential(Axis("plain", 1.0, -6.0, 6.0), low, span))
        nearest, furthest = max(low, -high, 0.0), max(high, -low)
        nears_zero = nearest < _NEARLY_OFF * furthest
        if nears_zero:
            effects.append(DeadBand(Axis("plain", furthest / 10, nearest, furthest)))
        # On a drive of one sign, a clamp at the end nearer 0 is that dead band by another name.
        if low < 0 or not nears_zero:
            effects.append(ClampLow(within))
        if high > 0 or not nears_zero:
            effects.append(ClampHigh(within))
    if _moves_unequally(records):
        slowest = span / max(record.duration for record in records)
        effects.append(RateLimit(Axis("log", slowest, 2 * slowest, span / step)))
        effects.append(CurrentLimit(Axis("log", span, span / 50, span)))
    return effects


def _levels(records: list[Record]) -> np.ndarray:
    return np.unique(np.concatenate([[r.resting_input, *r.input[r.moves]] for r in records]))


def _differ(some: np.ndarray, levels: np.ndarray) -> bool:
    return bool(len(some) and np.ptp(some) > _DISTINCT * np.ptp(levels))


def _moves_unequally(records: list[Record]) -> bool:
    sizes = np.concatenate([np.diff(r.input, prepend=r.resting_input)[r.moves] for r in records])
    return bool(np.abs(sizes).max() > _UNEQUAL * np.abs(sizes).min())
