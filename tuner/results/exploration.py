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
    """One candidate that was tried. `gains` are the law's values: a PID's kp, ki, kd, tf, b, tt."""

    gains: list[float]
    outcome: Outcome


class Exploration(Struct, frozen=True, kw_only=True):
    """Trials around a design, in which the two gains named in `plane` vary.

    Each varies by up to the factor `span` either way. After Ctrl-C there are fewer `visits` than
    the `trials` that were asked for.
    """

    format: int = 1
    plane: tuple[str, str]
    span: float
    seed: int
    trials: int
    visits: list[Visit]
