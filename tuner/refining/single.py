"""One trial of a design, beside what its model predicted."""

from msgspec.structs import replace

from hil.bench import Bench
from tuner.refining.planning import predict
from tuner.refining.scores import Score, operating_input, score
from tuner.refining.session import Refined, Session, with_gains
from tuner.results.design import Design

_MISMATCH = 1.3


def try_once(bench: Bench, design: Design, duration: float | None) -> tuple[Refined, Score | None]:
    gains, rules = design.controller.gains, design.fuzzy.rules if design.fuzzy else None
    if not (rules or design.cases):
        with bench.rig.board.attended():  # The period or the limits may not be the design's own.
            design = with_gains(design, gains) or design
    trial = Session(bench, design, 1, duration).run(gains, rules)
    bench.rig.close()
    predicted, warnings = None, list(design.warnings)
    if plan := trial.outcome.plan:
        setpoint = bench.rig.settings.setpoint
        assert setpoint is not None
        trace = predict(design, trial.candidate, plan, operating_input(trial.outcome), setpoint)
        predicted = score(trace.measured, plan, design.controller.period)
    if not (trial.score and predicted):
        tried = "rules" if rules else "gains"
        warnings.insert(
            0, f"The trial was stopped, as {trial.outcome.reason}. Do not use these {tried}."
        )
    else:
        pairs = zip(("setpoint", "load"), trial.score, predicted, strict=False)
        if off := [name for name, a, b in pairs if max(a / b, b / a) > _MISMATCH]:
            warnings.append(
                f"The trial differs from the prediction by over 30% in {' and '.join(off)} IAE: "
                "the model is off, or noise is large beside the steps. Use tuner rig tune, which "
                "refits the model."
            )
    return Refined(
        replace(design, warnings=warnings, notes=[], rig_trials=1), None, [trial]
    ), predicted
