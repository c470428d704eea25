"""A fuzzy controller with the evidence for it."""

from msgspec import Struct

from firmware_bridge.fuzzy.rule_base import RuleBase
from tuner.results.checksum import checksum
from tuner.results.metrics import Metrics

WORTHWHILE = 0.9
"""Rules that cost more than this share of the PID's cost are not worth their doubt."""


class Equivalent(Struct, frozen=True):
    """The PID that a swing of this amplitude sees, where that is worst, and its Ms."""

    setpoint: float
    amplitude: float
    kp: float
    ki: float
    kd: float
    ms: float


class Fuzzy(Struct, frozen=True, kw_only=True):
    """Shares are of the best PID's cost: in the search's scenarios, and in others.

    `digest` is that of what was checked. The checks need the whole study, which is not stored.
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
    numbers = *rules.gains, *(level.setpoint for level in rules.levels), period, *(limits or ())
    return checksum(numbers, rules.kind + rules.inference)
