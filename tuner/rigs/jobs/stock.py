"""Refining a stock firmware's gains in a few trials, starting from those in use."""

import dataclasses
from abc import abstractmethod
from typing import Any

import numpy as np
from msgspec.structs import replace

from firmware_bridge.errors import DeadEnd
from firmware_bridge.link.stock.firmware import Value
from firmware_bridge.messages import option
from hil.runs import StockRun
from hil.stock.custody import Custody
from tuner.designs.base.lookup import own_gains
from tuner.errors import InputError
from tuner.notices import Notice, note, told, warning
from tuner.results.design import Design
from tuner.results.trials import ChartLine, Exhibit, RigResult, Trial, TrialChart
from tuner.rigs.jobs.job import RigJob
from tuner.rigs.procedures.start import carried, left_out
from tuner.rigs.request import RigRequest, Setup

MOST_TRIALS = 5
SAME_GAINS = 0.05
"""New gains within this share of the tried ones are not worth a trial."""

MS_STEP = 0.6
"""After a guard stops a trial, the next design's Ms − 1 is this share of the last one's."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class StockTrial(Trial):
    """A trial under a firmware's own loop, and whether it `agrees` with its prediction.

    `curves` are the time, the measured response and the predicted one.
    """

    run: StockRun
    agrees: bool = False
    curves: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None


class StockJob(RigJob[StockRun]):
    """The job on one loop of a stock firmware. A subclass identifies, fits, tunes and measures.

    `part` names the heater or the loop, and `current` holds its gains.
    """

    part: str
    current: Value
    pools_runs = False
    """Whether every trial is added to the model, and not only one that it mispredicted."""
    response_label = "reading"
    """What a trial's curves show."""

    def __init__(self, custody: Custody[Any], setup: Setup, request: RigRequest) -> None:
        assert setup.setpoint is not None
        self.custody, self.firmware, self.audience = custody, custody.firmware, custody.audience
        self.setup, self.setpoint, self.request = setup, setup.setpoint, request

    @classmethod
    def check_setup(cls, setup: Setup) -> None:
        """Raise `InputError` if an argument of `connect` does not suit this kind of loop."""

    @abstractmethod
    def measure(self, design: Design, gains: Value | None = None) -> StockTrial:
        """Run the design, or other `gains` in its place, and compare the run with the model."""

    def trial(self, design: Design) -> RigResult:
        if why := self.why_not_live(design):
            raise InputError(
                "The design's gains are {:g}, {:g} and {:g}, ".format(*self.gains_of(design))
                + f"which {self.part} does not have, and {why}. {self.firmware.how_to_paste}, "
                "and run this again."
            )
        trial = self.measure(design)
        return RigResult(_stamped(design, 1, *_doubts(trial)), None, [trial])

    def refine(self, start: Design | None) -> RigResult:
        asked, lost = dict(self.request.asked), []
        if start:
            self.gains_of(start)  # It refuses a design for another law or part.
            lost, wanted = left_out(start, asked, on_own_board=False), start.requirements
            if any(getattr(wanted, name) != value for name, value in asked.items()):
                start = None  # Its gains answer another request, so they cannot be the result.
            own = {"controller": wanted.controller, "max_noise_gain": None}
            asked = carried(wanted) | own | asked
        result = self._search(start, min(self.request.trials, MOST_TRIALS), asked)
        return result._replace(design=result.design.adding(*lost))

    def exhibit(self, result: RigResult) -> Exhibit:
        """Highlight and chart the last trial that was compared with a prediction."""
        caption = "The firmware's own loop ran each trial, and gains are in its own units."
        for trial in reversed(result.trials):
            if isinstance(trial, StockTrial) and trial.curves:
                (time, measured, predicted), number = trial.curves, trial.run.number
                lines = [
                    ChartLine(f"measured, trial {number}", "measured", time, measured),
                    ChartLine("predicted", "predicted", time, predicted),
                ]
                return Exhibit(caption, [number], TrialChart(lines, self.response_label))
        return Exhibit(caption, [], None)

    def times(self, run: StockRun) -> np.ndarray:
        return np.subtract(run.time, run.time[0])

    def why_not_live(self, design: Design) -> str | None:
        """Why the design's gains cannot be sent to the running firmware, or None if they can."""
        return None

    def gains_of(self, design: Design) -> Value:
        """The design's gains in the firmware's units.

        A design for another law or part is refused.
        """
        asked, target = design.requirements, self.firmware.target
        if design.law:
            raise InputError(
                f"The design is not one PID, and {self.firmware.name} is tried one loop at a time. "
                "Run tuner rig tune with no design."
            )
        if asked.target != target:
            raise InputError(
                f"The design is for the {asked.target} law, and {self.firmware.name} runs its "
                f"own. Tune the model with {option('target', target)}, or run tuner rig tune with "
                "no design."
            )
        if asked.part not in (None, self.part):
            raise InputError(
                f"The design is for {asked.part}, and this run for {self.part}. Name the same "
                f"{option('heater')} or {option('loop')}."
            )
        gains = own_gains(design)
        if min(gains) < 0:
            raise InputError("The design's gains are negative. Check the sign of its plant.")
        return tuple(float(f"{gain:.6g}") for gain in gains)

    def _search(self, start: Design | None, most: int, asked: dict[str, Any]) -> RigResult:
        """Tune, try and refit in turn, for at most `most` trials.

        The result's gains are the last that finished a trial, unless none could be run.
        """
        model, runs, trials = None, list[StockRun](), list[StockTrial]()
        if start is None or self.why_not_live(start):
            model, runs = self.identify()
        design, best = self.tune(model, asked) if model else start, None
        assert design
        spare = most > 1  # For the gains in use, should the model fail.
        while len(trials) < most - spare and not (why := self.why_not_live(design)):
            trials.append(trial := self.measure(design))
            self._announce(trials, most)
            if trial.measured:
                runs.append(trial.run)
                best = design, trial
                if trial.agrees and not self.pools_runs and design is not start:
                    break
            else:
                asked |= {"ms": 1 + MS_STEP * (design.requirements.ms - 1)}
                runs = runs or self.identify()[1]
            if (refitted := self.fit(runs)).refusal and best:
                break
            model, design = refitted, self.tune(refitted, asked)
            if trial.measured and _same(self.gains_of(design), trial.run.gains):
                break
        if best:
            design, last = best
            if not _same(last.run.gains, self.current) and not last.agrees:
                if not spare:
                    raise DeadEnd(
                        "The trial differs from the prediction, and none is left to compare "
                        "these gains with yours, which are as they were. Allow more "
                        f"{option('trials')}."
                    )
                yours = self.measure(design, self.current)
                trials.append(dataclasses.replace(yours, predicted=None, curves=None))
                self._announce(trials, most)
                _check_no_worse(last, yours)
            verdict = [*_doubts(last), note("trials", _measured(last, len(trials)))]
        elif trials:
            raise DeadEnd(
                f"No trial finished: the last was stopped, as {trials[-1].run.reason}. The gains "
                f"are as they were. Try a wider {option('safe_range')}, or a lower {option('ms')}."
            )
        else:
            text = f"These gains are untried: {why}. Paste them, restart, and try them on the rig."
            verdict = [warning("untried", text)]
        return RigResult(_stamped(design, len(trials), *verdict), model, trials)

    def _announce(self, trials: list[StockTrial], most: int) -> None:
        """Tell the user how the latest trial went."""
        trial = trials[-1]
        result = _figures(trial.measured) if trial.measured else f"stopped, as {trial.run.reason}"
        if trial.predicted:
            result += ", as predicted" if trial.agrees else ", not as predicted"
        gains = "kp {:.4g}, ki {:.4g}, kd {:.4g}".format(*trial.run.gains)
        self.audience.say(f"Trial {len(trials)} of at most {most}: {gains}; {result}.")


def _same(gains: Value, reference: Value) -> bool:
    """Whether each gain is within `SAME_GAINS` of the reference's."""
    return bool(np.allclose(gains, reference, rtol=SAME_GAINS, atol=0))


def _stamped(design: Design, trials: int, *verdict: Notice) -> Design:
    """The design with its count of trials, and these notices in place of earlier trials' own."""
    earlier = "untried", "trials", "trial-differs", "trial-stopped"
    kept = [notice for notice in design.notices if notice.code not in earlier]
    return replace(design, **told(*verdict, *kept), rig_trials=trials)


def _figures(measured: dict[str, float]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {value:.3g}" for name, value in measured.items())


def _check_no_worse(ours: StockTrial, theirs: StockTrial) -> None:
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


def _measured(trial: StockTrial, count: int) -> str:
    how = "as the model predicted" if trial.agrees else "to its end"
    noun = "trials" if count > 1 else "trial"
    return f"After {count} {noun} on the machine, these gains ran one {how}."


def _doubts(trial: StockTrial) -> list[Notice]:
    """Return a warning if the trial was stopped, or differed from its prediction."""
    if not trial.measured:
        text = f"The trial was stopped, as {trial.run.reason}. Do not use these gains."
        return [warning("trial-stopped", text)]
    text = (
        "The trial differs from the prediction: the model or the firmware's law is not quite the "
        "machine's. Judge these gains by the measured figures in the report."
    )
    return [] if trial.agrees else [warning("trial-differs", text)]
