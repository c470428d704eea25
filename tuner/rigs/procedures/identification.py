"""Experiments on a rig that runs our own laws, and the model that they give."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from firmware_bridge.laws.pid import Gains
from hil.bench import Bench
from hil.journal import Outcome
from tuner.errors import InputError
from tuner.models.fit import fit
from tuner.notices import told
from tuner.results.model import Model
from tuner.rigs.procedures.scores import log_of

GAIN_DOUBT, PHASE_DOUBT = 8.0, 4.0
"""The uncertainty at crossover that ends identification: gain in percent, phase in degrees."""

MOST_ROUNDS = 3

SECOND_LEVEL = 0.7
"""The second experiment's amplitude, as a share of the first step.

It is far enough from the first to reveal a dead band, and still lies beyond one.
"""


def needs_second_level(model: Model) -> bool:
    return any(notice.code == "one-step" for notice in model.notices)


def knows_enough(model: Model) -> bool:
    doubt = model.uncertainty
    if model.refusal or doubt is None or needs_second_level(model):
        return False
    return doubt.gain_percent <= GAIN_DOUBT and doubt.phase_degrees <= PHASE_DOUBT


def identify(
    bench: Bench,
    signal: str = "auto",
    amplitude: float | None = None,
    duration: float | None = None,
    current: Sequence[float] | None = None,
    *,
    seed: int = 0,
) -> tuple[Model, dict[str, str]]:
    """Run identification experiments and fit a model. Returns it, and the CSV logs by file name.

    With "auto", the first is a step. Further ones switch at about the loop's crossover frequency,
    and are run only while the model is uncertain there. After a step from standstill they use
    another amplitude.
    """
    rig, outcomes, hold = bench.rig, list[Outcome](), None
    if current and signal not in ("auto", "step"):
        raise InputError("In closed loop the setpoint is stepped. Leave --signal out.")
    gains = _native(current, rig.settings.period) if current else None
    names = []
    for _ in range(MOST_ROUNDS if signal == "auto" else 1):
        names.append("prbs" if hold else "step" if signal == "auto" else signal)
        outcomes.append(bench.identify(names[-1], amplitude, duration, hold, gains))
        logs = [_columns(outcome, rig.settings.period) for outcome in outcomes]
        with rig.board.attended():
            columns = {name: name for name in logs[0]}
            model = fit(*logs, **columns, time_unit="s", seed=seed, progress=rig.progress)  # type: ignore[arg-type]
        doubt = model.uncertainty
        if not (doubt and bench.identifies_again(not knows_enough(model))):
            break
        if needs_second_level(model) and not gains:
            amplitude = SECOND_LEVEL * max(outcomes[0].outputs, key=abs)
        hold = min(rig.rows(0.25 / doubt.frequency), 65535)
    kinds = ["closed-loop"] * len(names) if gains else names
    pairs = zip(model.records, kinds, strict=True)
    records = [replace(record, source=f"a {kind} experiment") for record, kind in pairs]
    kept = [each for each in model.notices if (each.code, each.severity) != ("reading", "note")]
    files = {f"log-{at}.csv" if at > 1 else "log.csv": _csv(log) for at, log in enumerate(logs, 1)}
    return replace(model, records=records, **told(*kept)), files


def _native(current: Sequence[float], period: float) -> Gains:
    kp, ki, kd = map(float, current)
    integral_time = kp / ki if ki else 1e6 * period
    tracking = math.sqrt(integral_time * kd / kp) if kd else integral_time
    return Gains(kp, ki, kd, tf=kd / kp / 10, b=1.0, tt=max(tracking, period))


def _columns(outcome: Outcome, period: float) -> dict[str, Sequence[float]]:
    columns = dict(
        zip(("time", "input", "output"), map(list, log_of(outcome, period)), strict=True)
    )
    return {**columns, **({"reference": outcome.setpoints} if outcome.setpoints else {})}


def _csv(log: dict[str, Sequence[float]]) -> str:
    header = ",".join(log).replace("time", "time (s)").replace("reference", "setpoint")
    rows = zip(*log.values(), strict=True)
    return (
        header
        + "".join(f"\n{t:.6f}," + ",".join(f"{v:.9g}" for v in rest) for t, *rest in rows)
        + "\n"
    )
