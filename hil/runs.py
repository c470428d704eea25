"""The record of one experiment on a rig, as the journal keeps it."""

import itertools
from typing import Literal

from msgspec import Struct, field

from firmware_bridge.fuzzy.rule_base import RuleBase
from firmware_bridge.laws.pid import Gains

Status = Literal["finished", "stopped", "broken"]
"""How a run ended: in full, "stopped" by a guard, or "broken" by a fault."""

LawData = RuleBase | list[float]
"""What defines a controller other than the PID: a fuzzy rule base, or a law's parameter values."""


class Plan(Struct, frozen=True):
    """A trial's steps: a setpoint `step` for `step_rows` samples, then a `load` for `load_rows`."""

    step: float
    load: float
    step_rows: int
    load_rows: int

    def __post_init__(self) -> None:
        if not (self.step and self.load and min(self.step_rows, self.load_rows) > 0):
            raise ValueError("A plan needs a step, a load, and rows for both")


class RigRun(Struct, frozen=True, tag_field="event"):
    """An identification or a trial on any rig: how it ended, and its samples.

    `gains` begin with kp, ki and kd. `outputs` are the controller's. They and the `setpoints` are
    empty where the rig has none to report. Only a finished run is scored.
    """

    number: int
    gains: tuple[float, ...] | None
    status: Status
    reason: str = ""
    readings: list[float] = []
    outputs: list[float] = []
    setpoints: list[float] = []


class BoardRun(RigRun, frozen=True, tag="ended"):
    """A run under our own laws, sampled at the loop's period. An identification has no `gains`.

    The samples begin before the trial, whose first row is `first`, and go on after it. If there is
    `law_data`, that law was on trial, and `gains` are the PID that stands for it.
    """

    gains: Gains | None
    plan: Plan | None = None
    first: int = 0
    law_data: LawData | None = field(default=None, name="rules")

    def __post_init__(self) -> None:
        plan, finished = self.plan, self.status == "finished"
        least = self.first + plan.step_rows + plan.load_rows if plan and finished else finished
        if not least <= len(self.readings) == len(self.outputs) or (plan and self.first < 1):
            raise ValueError("Samples are missing")
        if len(self.setpoints) not in (0, len(self.readings)):
            raise ValueError("Setpoints are missing")
        if self.gains and not (self.gains.kp and (plan or not finished)):
            raise ValueError("A trial needs a kp, and a plan")
        if self.gains and (self.gains.tf < 0 or self.gains.tt <= 0):
            raise ValueError("A trial's tf or tt is out of range")

    @property
    def is_trial(self) -> bool:
        return self.gains is not None


class StockRun(RigRun, frozen=True, kw_only=True, tag="ran"):
    """A run under a firmware's own loop, with `gains` in the firmware's units.

    `time` is when each sample was reported and `period` is the loop's, both in seconds.
    """

    gains: tuple[float, ...]
    outputs: list[float] = field(default_factory=list, name="drives")
    setpoints: list[float] = field(default_factory=list, name="targets")
    is_trial: bool
    time: list[float] = []
    period: float = 0.0

    def __post_init__(self) -> None:
        rows = len(self.time)
        if {len(self.readings), len(self.setpoints), len(self.outputs) or rows} != {rows}:
            raise ValueError("Samples are missing")
        if self.status == "finished" and not (len(set(self.setpoints)) > 1 and self.period > 0):
            raise ValueError("A finished run needs a step and a period")
        if self.status == "finished" and any(b < a for a, b in itertools.pairwise(self.time)):
            raise ValueError("A run's time goes backwards")
        if len(self.gains) != 3:
            raise ValueError("A run needs three gains")
