"""A map of how the loop behaves around a design: the contents of exploration.json."""

from typing import Literal

from msgspec import Struct


class Outcome(Struct, frozen=True):
    """How one candidate fared. A guard either "refused" to run it, or "stopped" it on the way."""

    status: Literal["ok", "unstable", "refused", "stopped"]
    iae: float | None = None
    ms: float | None = None
    reason: str = ""


class Visit(Struct, frozen=True):
    """`gains` are the law's values: for a PID kp, ki, kd, tf, b and tt."""

    gains: list[float]
    outcome: Outcome


class Exploration(Struct, frozen=True, kw_only=True):
    """`plane` names the two gains that vary. There are fewer visits than `trials` after Ctrl-C."""

    format: int = 1
    plane: tuple[str, str]
    span: float
    seed: int
    trials: int
    visits: list[Visit]
