"""What a design keeps in order to check itself against a later log."""

from msgspec import Struct

from tuner.errors import InputError
from tuner.results.measured import Measured

MOST_SPREAD = 1.0
"""A machine that may differ from its model by a factor of over e has no range worth stating."""


class Spread(Struct, frozen=True):
    """How far the machine may be from the model.

    Its gain and its pace may each be off by the factor exp(`share`), and its dead time may be
    longer by `delay` seconds.
    """

    share: float
    delay: float

    def __post_init__(self) -> None:
        if not (0 <= self.share <= MOST_SPREAD and self.delay >= 0):
            raise InputError(
                f"A spread's share is from 0 to {MOST_SPREAD:g}, and its delay not < 0"
            )


class SmallStep(Struct, frozen=True):
    """The simulated answer to a step of `size`, which is a small share of the design's move."""

    size: float
    overshoot_percent: float | None
    settling_time: float | None


class Promise(Struct, frozen=True, kw_only=True):
    """The plant behind a design's figures, and the logs that it came from.

    `equations` names the plant's kind: "linear", "linear with friction", or a model's structure.
    `values` are its parameters, and those of its actuator and its sensor. `logs` has a checksum of
    each closed-loop log that was fitted, and `before` is the last of them.
    """

    equations: str
    values: dict[str, float]
    spread: Spread
    small_step: SmallStep | None = None
    logs: list[str] = []
    before: Measured | None = None
