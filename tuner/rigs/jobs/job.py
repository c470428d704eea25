"""The interface through which every rig is identified, tuned and tried."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from hil.runs import RigRun
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.results.trials import Exhibit, RigResult

Run = TypeVar("Run", bound=RigRun)

GAIN_DOUBT, PHASE_DOUBT = 8.0, 4.0
"""The uncertainty at crossover that ends identification: gain in percent, phase in degrees."""

MOST_ROUNDS = 3
"""The most rounds of experiments that are spent on making a model more certain."""


class RigJob(ABC, Generic[Run]):
    """One command's work on one loop of a rig. Creating a job drives nothing.

    `exhibit` and `logs` only compute, so they may be called once the rig is released.
    """

    @abstractmethod
    def identify(self) -> tuple[Model, list[Run]]:
        """Excite the plant until its model is certain enough. Returns the model, and the runs."""

    @abstractmethod
    def fit(self, runs: list[Run]) -> Model:
        """Fit a model to these runs."""

    @abstractmethod
    def tune(self, model: Model, asked: Mapping[str, Any]) -> Design:
        """Tune on a model, for this rig. `asked` holds arguments of `tuner.tune`."""

    @abstractmethod
    def trial(self, design: Design) -> RigResult:
        """Run one guarded trial of a design. The result's design says how that went."""

    @abstractmethod
    def refine(self, start: Design | None) -> RigResult:
        """Improve a design in the request's number of trials. With none, identify first."""

    @abstractmethod
    def exhibit(self, result: RigResult) -> Exhibit:
        """Choose what a report shows of this job's result."""

    @abstractmethod
    def times(self, run: Run) -> np.ndarray:
        """Return the time of each sample of a run, in seconds from its first."""

    def logs(self, runs: list[Run]) -> dict[str, str]:
        """Return the runs as CSV logs that `tuner.fit` reads, by file name."""
        return {
            f"log-{number}.csv" if number > 1 else "log.csv": _csv(self.times(run), run)
            for number, run in enumerate(runs, 1)
        }


def knows_enough(model: Model) -> bool:
    """Whether a model is certain enough at crossover for identification to end."""
    doubt = model.uncertainty
    if model.refusal or doubt is None or model.may_hide_dead_band:
        return False
    return doubt.gain_percent <= GAIN_DOUBT and doubt.phase_degrees <= PHASE_DOUBT


def _csv(times: np.ndarray, run: RigRun) -> str:
    signals = {"setpoint": run.setpoints, "input": run.outputs, "output": run.readings}
    columns = {name: values for name, values in signals.items() if values}
    lines = [",".join(["time (s)", *columns])]
    for time, *values in zip(times, *columns.values(), strict=True):
        lines.append(",".join([f"{time:.6f}", *(f"{value:.9g}" for value in values)]))
    return "\n".join([*lines, ""])
