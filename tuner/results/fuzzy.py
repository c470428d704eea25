"""A fuzzy controller with the evidence for it."""

from msgspec import Struct

from firmware_bridge.fuzzy.rule_base import RuleBase
from tuner.results.checksum import checksum
from tuner.results.metrics import Metrics

WORTHWHILE = 0.9
"""Rules that cost more than this share of the PID's cost are not worth their doubt."""


class Equivalent(Struct, frozen=True):
    """The PID that the rules act as, for an oscillation of this amplitude, with its Ms.

    It is a describing-function approximation, taken where that is worst.
    """

    setpoint: float
    amplitude: float
    kp: float
    ki: float
    kd: float
    ms: float


class Fuzzy(Struct, frozen=True, kw_only=True):
    """A fuzzy controller's rules, and how they compare with the best PID.

    `share` is their cost over the PID's in the search's scenarios, and `unseen_share` in scenarios
    that the search did not see. `digest` is a checksum of the rules that were checked: an edit
    cannot be checked again, since the study is not stored.
    """

    rules: RuleBase
    share: float
    unseen_share: float
    pid_metrics: Metrics
    equivalents: list[Equivalent]
    digest: str | None = None

    @property
    def worthwhile(self) -> bool:
        return self.unseen_share <= WORTHWHILE


def digest(rules: RuleBase, period: float, limits: tuple[float, float] | None) -> str:
    """Return a checksum of the rules, the period and the limits, by which an edit shows."""
    numbers = *rules.gains, *(level.setpoint for level in rules.levels), period, *(limits or ())
    return checksum(numbers, rules.kind + rules.inference)
