"""Few trials, guided by a model that is refitted to all of them."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from firmware_bridge.errors import RigError
from firmware_bridge.laws.pid import Floats
from hil.trial import gentler
from tuner.fitting.fit import MAX_LOGS, fit
from tuner.refining.planning import problem_of
from tuner.refining.scores import log_of, operating_input
from tuner.refining.session import Refined, Session, with_gains
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.tuning.tune import tune

MS_SLACK = 1.02
"""Gains that were tried may exceed the Ms limit by this much when the model moves a little."""

WORTH_A_TRIAL = 0.01
"""The least share of its cost by which the model must expect a candidate to do better."""

_BY_DESIGN = ("closed loop", "never settled", "drifts")


def refine(session: Session, seed: int) -> Refined:
    start = session.start.controller.gains
    gains = start
    while session.run(gains).outcome.plan is None:  # Too high even to settle.
        gains = gentler(gains)
        if not session.left:
            raise RigError("No trial was left that the rig would settle for. Allow more --trials.")

    model, design = _refit(session, seed)
    while session.left:
        sound = _sound(session, design)
        winner = _winner(session, sound)
        if sound:
            session.rely_on(design, winner or next(iter(sound)))
        candidate = design.controller.gains
        promising = not sound or (session.left > 1 and min(sound.values()) > 1 + WORTH_A_TRIAL)
        if promising:
            session.run(candidate)
        elif winner and len(session.costs(winner)) < 2:
            session.run(winner)
        else:
            break
        model, design = _refit(session, seed)

    sound = _sound(session, design)
    winner = _winner(session, sound) or design.controller.gains
    result = with_gains(design, winner)
    assert result, "Both the search and _sound keep to stable gains."
    warnings = [w for w in design.warnings if not any(part in w for part in _BY_DESIGN)]
    if start not in sound:
        warnings.insert(0, _why_backed_off(session, design))
    if not session.costs(winner):
        warnings.append("No trial was left for these gains. Check them with tuner rig try.")
    result = replace(result, warnings=warnings, notes=[session.compare(winner)])
    return Refined(result, replace(model, warnings=[], notes=[]), session.trials)


def _refit(session: Session, seed: int) -> tuple[Model, Design]:
    rig, asked = session.bench.rig, session.start.requirements
    outcomes = [trial.outcome for trial in session.trials if trial.outcome.plan][-MAX_LOGS:]
    logs = [log_of(outcome, rig.settings.period) for outcome in outcomes]
    with rig.board.attended():
        options: dict[str, Any] = {
            "start": "free",
            "time_unit": "s",
            "seed": seed,
            "progress": rig.progress,
        }
        model = fit(*logs, **options)
        known = session.start.plant.linear()
        zeros = len(known.zeros)
        if not known.integrators and zeros < known.order <= 4 and (known.order > 2 or zeros):
            richer = fit(*logs, model="tf", order=known.order, zeros=zeros, **options)
            model = richer if richer.rmse < 0.8 * model.rmse else model
        if model.refusal:
            raise RigError(
                f"No model fits the trials. {model.refusal} Or search without one, with "
                "--optimizer cacm."
            )
        low, high = rig.settings.limits
        operating = np.clip(
            operating_input(outcomes[-1]), low + 0.01 * (high - low), high - 0.01 * (high - low)
        )
        assert outcomes[-1].plan
        room = min(operating - low, high - operating) / abs(
            model.plant.linear().steady_input(1.0) or 1e-300
        )
        step = outcomes[-1].plan.step
        design = tune(
            model,
            controller=asked.controller,
            goal=asked.goal,
            ms=asked.ms,
            period=rig.settings.period,
            limits=rig.settings.limits,
            step=step
            if low < operating + 1.1 * model.plant.linear().steady_input(step) < high
            else np.sign(step) * room / 2,
            operating_input=operating,
            safe_output=asked.safe_output,
            seed=seed,
            progress=rig.progress,
        )
    names = (f"trial {outcome.number}" for outcome in outcomes)
    records = [
        replace(record, source=name) for record, name in zip(model.records, names, strict=True)
    ]
    return replace(model, records=records), design


def _sound(session: Session, design: Design) -> dict[Floats, float]:
    """The tried gains that meet the requirements on this model, with its cost for each.

    Costs are shares of the design's own.
    """
    found = {}
    with session.bench.rig.board.attended():
        limit = design.requirements.max_noise_gain
        problem, best = problem_of(design, max_noise_gain=limit and 1.1 * limit), design.metrics
        for gains in {trial.gains: None for trial in session.trials}:
            meets = (
                problem.needed_ms(np.array([gains]), exact=True)[0]
                <= MS_SLACK * design.requirements.ms
            )
            if (
                meets
                and np.isfinite(session.mean_cost(gains))
                and (other := with_gains(design, gains))
            ):
                shares = {
                    "load": (other.metrics.load_iae or np.inf) / (best.load_iae or 1),
                    "setpoint": (other.metrics.setpoint_iae or np.inf) / (best.setpoint_iae or 1),
                }
                found[gains] = shares.get(design.requirements.goal, sum(shares.values()) / 2)
    return found


def _winner(session: Session, sound: dict[Floats, float]) -> Floats | None:
    """The model has seen every trial, so it ranks them. None may measure worse than the start."""
    start = session.trials[0].gains
    bar = session.mean_cost(start) if start in sound else np.inf
    allowed = [gains for gains in sound if session.mean_cost(gains) <= bar]
    # Gains that have been repeated keep their place against a negligible lead.
    return min(
        allowed,
        key=lambda g: sound[g] - WORTH_A_TRIAL / 2 * (len(session.costs(g)) > 1),
        default=None,
    )


def _why_backed_off(session: Session, design: Design) -> str:
    first, limit = session.trials[0], design.requirements.ms
    start = with_gains(design, first.gains)
    if not first.score:
        cause = f"their trial was stopped, as {first.outcome.reason}"
    elif start is None:
        cause = "they are unstable on the refitted model"
    elif start.metrics.ms > limit:
        cause = (
            f"on the refitted model their Ms is {start.metrics.ms:.2f}, over the limit of {limit:g}"
        )
    else:
        cause = "they pass too much of the measured noise, or exceed Ms on another plausible model"
    return (
        f"The starting gains were too aggressive: {cause}. These back off, even at a higher cost."
    )
