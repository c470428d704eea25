"""One trial of a design, beside what its model predicted."""

from msgspec.structs import replace

from hil.bench import Bench
from tuner.refining.planning import predict
from tuner.refining.scores import Score, operating_input, score
from tuner.refining.session import Refined, Session, with_gains
from tuner.results.design import Design

_MISMATCH = 1.3


def try_once(bench: Bench, design: Design, duration: float | None) -> tuple[Refined, Score | None]:
    gains = design.controller.gains
    with bench.rig.board.attended():  # The period or the limits may not be the design's own.
        design = with_gains(design, gains) or design
    trial = Session(bench, design, 1, duration).run(gains)
    bench.rig.close()
    predicted, warnings = None, list(design.warnings)
    if plan := trial.outcome.plan:
        trace = predict(design, gains, plan, operating_input(trial.outcome))
        predicted = score(trace.measured, plan, design.controller.period)
    if not (trial.score and predicted):
        warnings.insert(
            0, f"The trial was stopped, as {trial.outcome.reason}. Do not use these gains."
        )
    elif any(
        max(a / b, b / a) > _MISMATCH for a, b in zip(trial.score[:2], predicted[:2], strict=True)
    ):
        warnings.append(
            "The trial differs from the prediction by over 30%: the model is off, "
            "or noise is large beside the steps. Use tuner rig tune, which refits the model."
        )
    return Refined(
        replace(design, warnings=warnings, notes=[], rig_trials=1), None, [trial]
    ), predicted
