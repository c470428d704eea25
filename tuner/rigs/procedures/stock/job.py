"""What one kind of machine is asked to do, and how its runs are read."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.link.protocol import Range
from firmware_bridge.link.stock.firmware import Value
from hil.consent import Consent
from hil.journal import Ran
from hil.stock.custody import Custody
from tuner.designs.base.lookup import own_gains
from tuner.errors import InputError
from tuner.results.design import Design
from tuner.results.model import Model


@dataclass(frozen=True)
class Wishes:
    """The options for a run on stock firmware.

    `consent` is asked before a machine with no dead man's switch is driven.

    With `force`, gains are tuned and tried even if their verdict is unsafe or refused.
    """

    safe_range: Range
    setpoint: float
    seed: int
    consent: Consent
    loop: str | None = None
    force: bool = False
    amplitude: float | None = None
    duration: float | None = None
    current: Sequence[float] | None = None


class Judged(NamedTuple):
    """A trial beside its prediction. `curves` are the time, the measured and the predicted."""

    ran: Ran
    measured: dict[str, float] | None = None
    predicted: dict[str, float] | None = None
    agrees: bool = False
    curves: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None


class Job(ABC):
    """How to identify, tune and try one loop of a stock firmware. Creating a job drives nothing.

    `part` names the heater or the loop, and `current` holds its gains.
    """

    part: str
    current: Value
    pools_runs = False
    """Whether every trial is added to the model, and not only one that it mispredicted."""

    def __init__(self, custody: Custody[Any], wishes: Wishes) -> None:
        self.custody, self.firmware, self.wishes = custody, custody.firmware, wishes
        self.audience = custody.audience

    @abstractmethod
    def identify(self) -> tuple[Model, list[Ran]]: ...

    @abstractmethod
    def fit(self, runs: list[Ran]) -> Model: ...

    @abstractmethod
    def tune(self, model: Model, asked: dict[str, Any]) -> Design: ...

    @abstractmethod
    def trial(self, design: Design, gains: Value | None = None) -> Judged:
        """Try the design, or other `gains` in its place, and compare the run with the model."""

    def why_not_live(self, design: Design) -> str | None:
        """Why the design's gains cannot be sent to the running firmware, or None if they can."""
        return None

    def gains_of(self, design: Design) -> Value:
        """The design's gains in the firmware's units.

        A design for another law or part is refused.
        """
        asked, target = design.requirements, self.firmware.target
        if design.law:
            raise InputError(
                f"The design is not one PID, and {self.firmware.name} is tried one loop at a time. "
                "Run tuner rig tune with no design."
            )
        if asked.target != target:
            raise InputError(
                f"The design is for the {asked.target} law, and {self.firmware.name} runs its own. "
                f"Tune the model with --target {target}, or run tuner rig tune with no design."
            )
        if asked.part not in (None, self.part):
            raise InputError(
                f"The design is for {asked.part}, and this run for {self.part}. Name the same "
                "--heater or --loop."
            )
        gains = own_gains(design)
        if min(gains) < 0:
            raise InputError("The design's gains are negative. Check the sign of its plant.")
        return tuple(float(f"{gain:.6g}") for gain in gains)


def as_csv(runs: list[Ran]) -> dict[str, str]:
    files = {}
    for number, ran in enumerate(runs):
        columns = {"time (s)": np.subtract(ran.time, ran.time[0]), "setpoint": ran.targets}
        columns |= ({"input": ran.drives} if ran.drives else {}) | {"output": ran.readings}
        rows = (",".join(f"{v:.7g}" for v in row) for row in zip(*columns.values(), strict=True))
        files[f"log-{number + 1}.csv" if number else "log.csv"] = "\n".join(
            [",".join(columns), *rows, ""]
        )
    return files
