"""What trials on a rig measured, and the design that they led to. The same for every rig."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hil.runs import RigRun
from tuner.results.design import Design
from tuner.results.model import Model


class ChartLine(NamedTuple):
    """One response in a chart, against time in seconds. `inputs` are the plant's, if known.

    An "earlier" line was measured in an earlier trial, and is drawn for comparison.
    """

    label: str
    role: Literal["measured", "earlier", "predicted"]
    time: np.ndarray
    readings: np.ndarray
    inputs: np.ndarray | None = None


class TrialChart(NamedTuple):
    """A trial's response beside its prediction, with any `setpoint` and `load_time` to mark."""

    lines: list[ChartLine]
    reading_label: str = "reading"
    time_label: str = "time (s)"
    setpoint: float | None = None
    load_time: float | None = None


@dataclass(frozen=True)
class Trial:
    """One run of a controller, with its figures by their names in `tuner.choices.FIGURES`.

    `measured` is None if a guard stopped the run, and `predicted` if no model predicted it. `cost`
    is a share of the first finished trial's, where trials are ranked by one. `title` names a
    controller that is not the PID of the run's gains.
    """

    run: RigRun
    measured: dict[str, float] | None = None
    predicted: dict[str, float] | None = None
    cost: float | None = None
    title: str | None = None


class RigResult(NamedTuple):
    """The result of trying or tuning on a rig. `model` is None if no model was fitted.

    For a law of another kind, `pid` is the design that its trials were planned on.
    """

    design: Design
    model: Model | None
    trials: Sequence[Trial]
    pid: Design | None = None


class Exhibit(NamedTuple):
    """How a report presents a result's trials.

    `caption` explains their figures, and `chosen` holds the numbers of the runs to highlight.
    """

    caption: str
    chosen: Collection[int]
    chart: TrialChart | None
