"""One trial of a design, beside what its model predicted."""

import dataclasses

from msgspec.structs import replace

from hil.bench import Bench
from tuner.designs.base.lookup import structure_of
from tuner.notices import only, told, warning
from tuner.results.design import Design
from tuner.results.trials import RigResult
from tuner.rigs.procedures.planning import predict
from tuner.rigs.procedures.procedure import Procedure
from tuner.rigs.procedures.scores import operating_input, score
from tuner.rigs.procedures.session import Session, with_gains

_MISMATCH = 1.3
"""The ratio between a measured IAE and its prediction beyond which the trial differs."""


def try_once(
    bench: Bench, design: Design, duration: float | None, procedure: Procedure | None = None
) -> RigResult:
    """Run one trial and predict it. The result's design warns if it was stopped, or differed."""
    procedure = procedure or Procedure.of(structure_of(design))
    candidate = procedure.candidate(design)
    if candidate.is_linear and not design.cases:
        with bench.rig.board.attended():  # The period or the limits may not be the design's own.
            design = with_gains(design, candidate.gains) or design
    trial = Session(bench, design, 1, duration, procedure).run(candidate.gains, candidate.law_data)
    bench.rig.close()
    predicted, warnings = None, only("warning", design.notices)
    if plan := trial.run.plan:
        setpoint = bench.rig.settings.setpoint
        assert setpoint is not None
        trace = predict(design, trial.candidate, plan, operating_input(trial.run), setpoint)
        predicted = score(trace.measured, plan, design.controller.period)
    if not (trial.score and predicted):
        text = f"The trial was stopped, as {trial.run.reason}. Do not use these {candidate.noun}."
        warnings.insert(0, warning("trial-stopped", text))
    else:
        pairs = zip(("setpoint", "load"), trial.score, predicted, strict=False)
        if off := [name for name, a, b in pairs if max(a / b, b / a) > _MISMATCH]:
            text = (
                f"The trial differs from the prediction by over 30% in {' and '.join(off)} IAE: "
                f"the model is off, or noise is large beside the steps. {procedure.remedy}"
            )
            warnings.append(warning("trial-differs", text))
    if predicted:
        trial = dataclasses.replace(trial, predicted=predicted._asdict())
    return RigResult(replace(design, **told(*warnings), rig_trials=1), None, [trial])
