"""What the user asked of a rig: once in `connect`, and then in each command."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from firmware_bridge.link.protocol import Range
from hil.audience import Audience
from hil.consent import Consent
from tuner.options.rigs import USUAL_TRIALS, USUAL_WIDEN
from tuner.results.design import Design


@dataclass(frozen=True)
class Setup:
    """The checked arguments of `connect`. A None is left to the design, or to the firmware.

    `consent` is asked before a machine with no dead man's switch is driven.
    """

    port: str
    safe_range: Range
    setpoint: float | None
    period: float | None
    limits: Range | None
    out: Path
    seed: int
    audience: Audience = field(repr=False)
    consent: Consent = field(repr=False)
    force: bool = False
    heater: str | None = None
    motor: str | None = None
    loop: str | None = None
    api_key: str | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class RigRequest:
    """The checked arguments of one command, with the connection's `seed` and `force`.

    `design` is the one to try, or to start from. `asked` holds the controller, the goal and the Ms
    limit that the user gave, as arguments of `tune`. `Connection` documents the rest.
    """

    command: Literal["identify", "try", "tune"] = "identify"
    design: Design | None = None
    asked: Mapping[str, Any] = field(default_factory=dict)
    signal: str = "auto"
    amplitude: float | None = None
    duration: float | None = None
    current: Sequence[float] | None = None
    trials: int = USUAL_TRIALS
    optimizer: str = "auto"
    widen: float = USUAL_WIDEN
    seed: int = 0
    force: bool = False

    @property
    def is_direct(self) -> bool:
        """Whether the gains are searched for on the rig itself, with no model."""
        return self.optimizer != "auto"

    @property
    def purpose(self) -> dict[str, Any]:
        """What the journal keeps of this request on any rig. To resume, it must be the same."""
        start = self.design and self.design.controller
        sizes = {"amplitude": self.amplitude, "duration": self.duration}
        return {"command": self.command, "start": start, **self.asked, **sizes}
