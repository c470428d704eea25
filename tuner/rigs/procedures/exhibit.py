"""What a report shows of the trials of our own laws."""

import numpy as np

from hil.rig import Settings
from tuner.results.design import Design
from tuner.results.trials import ChartLine, Exhibit, RigResult, TrialChart
from tuner.rigs.procedures.on_rig import candidate_of
from tuner.rigs.procedures.planning import predict
from tuner.rigs.procedures.scores import operating_input
from tuner.rigs.procedures.session import ScoredTrial

LEAD_SHARE = 0.2
"""A chart begins this share of the step's length before the step."""

_CAPTION = (
    "Each trial steps the setpoint, then adds a load. IAE is per unit of step or load, over the "
    "trial's own length; cost also counts the tail of the error that slow gains leave, and is a "
    "share of the first finished trial's."
)


def exhibit_of(result: RigResult, settings: Settings) -> Exhibit:
    """Highlight the trials of the result's own controller, and chart the last of them."""
    design = result.design
    trials = [trial for trial in result.trials if isinstance(trial, ScoredTrial)]
    own = trials[-1].candidate if result.pid else candidate_of(design)
    chosen = [trial for trial in trials if trial.candidate.key == own.key]
    stepped = [trial for trial in trials if trial.run.plan]
    chart = None
    if stepped:
        shown = ([trial for trial in chosen if trial.run.plan] or stepped)[-1]
        chart = _chart(result.pid or design, settings, shown, stepped[0])
    return Exhibit(_CAPTION, [trial.run.number for trial in chosen], chart)


def _chart(
    design: Design, settings: Settings, shown: ScoredTrial, first: ScoredTrial
) -> TrialChart:
    """Chart a trial beside its prediction, and beside the `first` if that had other gains."""
    plan, setpoint, period = shown.run.plan, settings.setpoint, settings.period
    assert plan and setpoint is not None

    def window(first_row: int, readings: np.ndarray, inputs: np.ndarray) -> list[np.ndarray]:
        rows = np.arange(len(readings)) - first_row
        inside = (rows > -LEAD_SHARE * plan.step_rows) & (rows < plan.step_rows + plan.load_rows)
        return [period * rows[inside], readings[inside], inputs[inside]]

    def measured(trial: ScoredTrial) -> ChartLine:
        run = trial.run
        series = window(run.first, np.array(run.readings), np.array(run.outputs))
        label = f"measured, trial {run.number}"
        return ChartLine(label, "measured" if trial is shown else "earlier", *series)

    lines = [measured(first)] if first.candidate.key != shown.candidate.key else []
    lines.append(measured(shown))
    if design.metrics.ms is not None:
        operating = operating_input(shown.run)
        trace = predict(design, shown.candidate, plan, operating, setpoint)
        series = window(0, setpoint + trace.measured, operating + trace.output)
        lines.append(ChartLine("predicted", "predicted", *series))
    return TrialChart(
        lines,
        time_label="time from the setpoint step (s)",
        setpoint=setpoint + plan.step,
        load_time=period * plan.step_rows,
    )
