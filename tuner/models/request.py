"""What the user has said of the model, and of the search for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from plants.forms import Form
from tuner.models.replay.controller import LoggedController
from tuner.progress import Progress

Bounds = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Request:
    """The user's options for a fit.

    `model` is as it was given. If it names a linear `structure` or `equations`, those are set.
    `equations` are a name, a python-control system, and its own bounds for its parameters.
    """

    model: Any = "auto"
    structure: Form | None = None
    equations: tuple[str, Any, Any] | None = None
    bounds: Bounds = field(default_factory=dict)
    start: str = "auto"
    optimizer: str | None = None
    seed: int = 0
    progress: Progress | None = None
    controller: LoggedController | None = None
    """The gains in use, which may or may not have run during a log that has its drive."""

    @property
    def is_unstable(self) -> bool:
        """Whether the user has said that the plant is unstable."""
        return bool(self.structure and self.structure.unstable)

    def stage(self, name: str) -> Callable[[float], object]:
        """A function that reports the share of this stage that is done."""
        return lambda share: self.progress and self.progress(name, share)
