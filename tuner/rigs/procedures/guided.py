"""Few trials, guided by a model that is refitted to all of them."""

import numpy as np
from msgspec.structs import asdict, replace

from firmware_bridge.errors import DeadEnd
from firmware_bridge.laws.pid import Gains
from firmware_bridge.messages import option
from hil.settling import gentler
from tuner.designs.base.lookup import baseline
from tuner.designs.evaluation.goals import goal_of
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.limits import UNLIMITED, breaches, judged, shortfall
from tuner.notices import only, told, warning
from tuner.results.design import Design
from tuner.results.trials import RigResult
from tuner.rigs.procedures.refit import refit
from tuner.rigs.procedures.session import ScoredTrial, Session, with_gains

MS_SLACK = 1.02
"""The factor by which tried gains may exceed the Ms limit, as each refit moves the model."""

NOISE_SLACK, LIMIT_SLACK = 1.1, 0.05
"""The slack on the other limits, for gains that were tried.

The first is a factor on the noise gain's limit. The second is the total share by which the
remaining limits may be missed.
"""

MAX_STOPS = 2
"""After this many of its candidates are stopped by a guard, the model is no longer followed."""

WORTH_A_TRIAL = 0.01
"""The least share of its cost by which the model must expect a candidate to do better."""


def refine(session: Session, seed: int, reserved: int = 0) -> RigResult:
    """Refine the design's baseline PID: try it, refit the model to all trials, retune, and repeat.

    `reserved` trials of the budget are left unspent.
    """
    start = session.start.controller.gains
    gains = start
    while session.run(gains).run.plan is None:  # Too high even to settle.
        gains = gentler(gains)
        if session.left <= reserved:
            raise DeadEnd(
                f"No trial was left that the rig would settle for. Allow more {option('trials')}."
            )

    model, design = refit(session, seed)
    while (left := session.left - reserved) > 0:
        sound = _sound(session, design)
        winner = _winner(session, sound)
        candidate = design.controller.gains
        session.rely_on(design, winner or candidate)
        promising = not sound or (left > 1 and min(sound.values()) > 1 + WORTH_A_TRIAL)
        if promising and len(_stopped(session)) < MAX_STOPS:
            session.run(candidate)
        elif winner and len(session.costs(winner)) < 2:
            session.run(winner)
        else:
            break
        model, design = refit(session, seed)

    sound = _sound(session, design)
    winner = _winner(session, sound) or design.controller.gains
    stopped = _stopped(session)
    if not sound and stopped and (len(stopped) >= MAX_STOPS or not session.trials[-1].score):
        raise DeadEnd(
            f"The model's own best gains were stopped, as {stopped[-1].run.reason}. Try a lower "
            f"{option('ms')}, or {option('optimizer', 'cacm')}."
        )
    result = with_gains(design, winner)
    assert result, "Both the search and _sound keep to stable gains."
    notices = [] if start in sound else [warning("backed-off", _why_backed_off(session, design))]
    notices += only("warning", design.notices)
    notices += [warning("unmet", f"On the refitted model, {each}.") for each in _breaches(result)]
    if not session.costs(winner):
        notices += [
            warning("untried", "No trial was left for these gains. Check them with tuner rig try.")
        ]
    result = replace(
        result, **told(*notices, session.verdict(winner)), rig_trials=len(session.trials)
    )
    return RigResult(result, model, session.trials)


def _stopped(session: Session) -> list[ScoredTrial]:
    """The trials after the start's that a guard ended."""
    return [trial for trial in session.trials[1:] if not trial.score]


def nearly_meets(design: Design) -> bool:
    """Whether a design meets its requirements, with slack for each refit's change of model."""
    asked = design.requirements
    noise_gain = asked.max_noise_gain and NOISE_SLACK * asked.max_noise_gain
    eased = replace(asked, ms=MS_SLACK * asked.ms, max_noise_gain=noise_gain, **UNLIMITED)
    return not breaches(eased, design.metrics) and _within_limits(design)


def _within_limits(design: Design) -> bool:
    asked = design.requirements
    return bool(shortfall(asked, judged(asked, asdict(design.metrics))) <= LIMIT_SLACK)


def _breaches(design: Design) -> list[str]:
    """Describe each requirement that the design misses, other than Ms and noise gain."""
    eased = replace(design.requirements, ms=1e9, max_noise_gain=None)
    return breaches(eased, replace(design.metrics, rival_ms=[]))


def _sound(session: Session, design: Design) -> dict[Gains, float]:
    """The tried gains that meet the requirements on this model, with its cost for each.

    Costs are shares of the design's own.
    """
    found = {}
    with session.bench.rig.board.attended():
        limit = design.requirements.max_noise_gain
        problem = baseline(design).problem.requiring(max_noise_gain=limit and NOISE_SLACK * limit)
        best = design.metrics
        for gains in {trial.gains: None for trial in session.trials if trial.candidate.is_linear}:
            needed = problem.needed_ms(problem.feedback(np.array([gains])), exact=True)[0]
            if (
                needed <= MS_SLACK * design.requirements.ms
                and np.isfinite(session.mean_cost(gains))
                and (other := with_gains(design, gains))
                and _within_limits(other)
            ):
                shares = {
                    Kind.LOAD: (other.metrics.load_iae or np.inf) / (best.load_iae or 1),
                    Kind.SETPOINT: (other.metrics.setpoint_iae or np.inf)
                    / (best.setpoint_iae or 1),
                }
                found[gains] = goal_of(design.requirements).mean_share(shares)
    return found


def _winner(session: Session, sound: dict[Gains, float]) -> Gains | None:
    """Pick the tried gains with the least cost on the model, which has seen every trial.

    If the starting gains are sound, any that measured worse than them are ruled out.
    """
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
        cause = f"their trial was stopped, as {first.run.reason}"
    elif start is None:
        cause = "they are unstable on the refitted model"
    elif (start.metrics.ms or 0) > limit:
        cause = (
            f"on the refitted model their Ms is {start.metrics.ms:.2f}, over the limit of {limit:g}"
        )
    elif missed := _breaches(start):
        return f"The starting gains are replaced: on the refitted model, their {missed[0]}."
    else:
        cause = "they pass too much of the measured noise, or exceed Ms on another plausible model"
    return (
        f"The starting gains were too aggressive: {cause}. These back off, even at a higher cost."
    )
