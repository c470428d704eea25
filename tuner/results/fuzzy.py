"""A fuzzy controller with the evidence for it."""

from msgspec import Struct

from firmware_bridge.laws.rule_base import RuleBase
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
    """Shares are of the best PID's cost: in the search's scenarios, and in others."""

    rules: RuleBase
    share: float
    unseen_share: float
    pid_metrics: Metrics
    equivalents: list[Equivalent]

    @property
    def worthwhile(self) -> bool:
        return self.unseen_share <= WORTHWHILE
