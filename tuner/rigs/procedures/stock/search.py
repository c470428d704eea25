"""Refining a stock firmware's gains in a few trials, starting from those in use."""

from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from firmware_bridge.errors import DeadEnd
from hil.journal import Ran
from tuner.errors import InputError
from tuner.notices import Notice, note, told, warning
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.rigs.procedures.start import carried
from tuner.rigs.procedures.stock.job import Job, Judged

MOST_TRIALS = 5
SAME_GAINS = 0.05
"""New gains within this share of the tried ones are not worth a trial."""

MS_STEP = 0.6
"""After a guard stops a trial, the next design's Ms − 1 is this share of the last one's."""


class Found(NamedTuple):
    design: Design
    model: Model | None
    trials: list[Judged]


def try_once(job: Job, design: Design) -> Found:
    if why := job.why_not_live(design):
        raise InputError(
            "The design's gains are {:g}, {:g} and {:g}, ".format(*job.gains_of(design))
            + f"which {job.part} does not have, and {why}. Paste the export into printer.cfg, "
            "send RESTART, and run this again."
        )
    judged = job.trial(design)
    return Found(_stamped(design, 1, *_doubts(judged)), None, [judged])


def refine(job: Job, start: Design | None, most: int, asked: dict[str, Any]) -> Found:
    """Tune, try and refit in turn, for at most `most` trials.

    The result's gains are the last that finished a trial, unless none could be run.
    """
    model, runs, trials, most = None, list[Ran](), list[Judged](), min(most, MOST_TRIALS)
    if start:
        wanted = start.requirements
        if any(getattr(wanted, name) != value for name, value in asked.items()):
            start = None  # Its gains answer another request, so they cannot be the result.
        asked = carried(wanted) | {"controller": wanted.controller, "max_noise_gain": None} | asked
    if start is None or job.why_not_live(start):
        model, runs = job.identify()
    design, best = job.tune(model, asked) if model else start, None
    assert design
    spare = most > 1  # For the gains in use, should the model fail.
    while len(trials) < most - spare and not (why := job.why_not_live(design)):
        trials.append(judged := job.trial(design))
        _announce(job, trials, most)
        if judged.measured:
            runs.append(judged.ran)
            best = design, judged
            if judged.agrees and not job.pools_runs and design is not start:
                break
        else:
            asked |= {"ms": 1 + MS_STEP * (design.requirements.ms - 1)}
            runs = runs or job.identify()[1]
        if (refitted := job.fit(runs)).refusal and best:
            break
        model, design = refitted, job.tune(refitted, asked)
        if judged.measured and np.allclose(job.gains_of(design), judged.ran.gains, SAME_GAINS, 0):
            break
    if best:
        design, last = best
        is_new = not np.allclose(last.ran.gains, job.current, SAME_GAINS, 0)
        if is_new and not last.agrees:
            if not spare:
                raise DeadEnd(
                    "The trial differs from the prediction, and none is left to compare these "
                    "gains with yours, which are as they were. Allow more --trials."
                )
            trials.append(job.trial(design, job.current)._replace(predicted=None, curves=None))
            _announce(job, trials, most)
            _check_no_worse(last, trials[-1])
        verdict = [*_doubts(last), note("trials", _measured(last, len(trials)))]
    elif trials:
        raise DeadEnd(
            f"No trial finished: the last was stopped, as {trials[-1].ran.reason}. The gains are "
            "as they were. Try a wider --safe-range, or a lower --ms."
        )
    else:
        text = f"These gains are untried: {why}. Paste them, restart, and run tuner rig try."
        verdict = [warning("untried", text)]
    return Found(_stamped(design, len(trials), *verdict), model, trials)


def _stamped(design: Design, trials: int, *verdict: Notice) -> Design:
    """The design with its count of trials, and these notices in place of earlier trials' own."""
    earlier = "untried", "trials", "trial-differs", "trial-stopped"
    kept = [notice for notice in design.notices if notice.code not in earlier]
    return replace(design, **told(*verdict, *kept), rig_trials=trials)


def _announce(job: Job, trials: list[Judged], most: int) -> None:
    ran, measured, predicted, agrees, _ = trials[-1]
    result = _figures(measured) if measured else f"stopped, as {ran.reason}"
    if predicted:
        result += ", as predicted" if agrees else ", not as predicted"
    gains = "kp {:.4g}, ki {:.4g}, kd {:.4g}".format(*ran.gains)
    job.audience.say(f"Trial {len(trials)} of at most {most}: {gains}; {result}.")


def _figures(measured: dict[str, float]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {value:.3g}" for name, value in measured.items())


def _check_no_worse(ours: Judged, theirs: Judged) -> None:
    """Raise `DeadEnd` if the new gains measured worse than the user's, by the first figure.

    Where the model is wrong, only the machine can say which are better.
    """
    if ours.measured and theirs.measured:
        name = next(iter(ours.measured))
        if ours.measured[name] > theirs.measured[name]:
            raise DeadEnd(
                "Keep your gains. The machine does not follow its model, and measured better under "
                f"them ({_figures(theirs.measured)}) than under the model's best "
                f"({_figures(ours.measured)})."
            )


def _measured(judged: Judged, count: int) -> str:
    how = "as the model predicted" if judged.agrees else "to its end"
    noun = "trials" if count > 1 else "trial"
    return f"After {count} {noun} on the machine, these gains ran one {how}."


def _doubts(judged: Judged) -> list[Notice]:
    if not judged.measured:
        text = f"The trial was stopped, as {judged.ran.reason}. Do not use these gains."
        return [warning("trial-stopped", text)]
    text = (
        "The trial differs from the prediction: the model or the firmware's law is not quite the "
        "machine's. Judge these gains by the measured figures in the report."
    )
    return [] if judged.agrees else [warning("trial-differs", text)]
