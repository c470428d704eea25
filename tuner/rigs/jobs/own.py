"""Identifying and tuning a rig that runs our own laws."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from firmware_bridge import targets
from firmware_bridge.laws.pid import Gains
from firmware_bridge.messages import option
from hil.bench import Bench
from hil.runs import BoardRun
from tuner.designs.base.lookup import structure_for, structure_of
from tuner.designs.explore import explore
from tuner.designs.judging.verdict import insist_on, verdict
from tuner.errors import InputError
from tuner.models.fit import fit
from tuner.notices import told
from tuner.results.design import Design
from tuner.results.exploration import Exploration
from tuner.results.model import Model
from tuner.results.trials import Exhibit, RigResult
from tuner.rigs.jobs.job import MOST_ROUNDS, RigJob, knows_enough
from tuner.rigs.procedures import direct
from tuner.rigs.procedures.any_law import LawOnRig
from tuner.rigs.procedures.exhibit import exhibit_of
from tuner.rigs.procedures.mapping import rig_evaluator
from tuner.rigs.procedures.procedure import Procedure
from tuner.rigs.procedures.scores import log_of
from tuner.rigs.procedures.session import Session
from tuner.rigs.procedures.single import try_once
from tuner.rigs.procedures.start import check_trial, first_design, left_out, on_native_law
from tuner.rigs.request import RigRequest

SECOND_LEVEL = 0.7
"""The second experiment's amplitude, as a share of the first step.

It is far enough from the first to reveal a dead band, and still lies beyond one.
"""

LONGEST_BIT = 65535
"""The most samples for which the wire protocol can hold one bit of a PRBS."""


class OwnLawJob(RigJob[BoardRun]):
    """The job on a board that runs our own laws. `procedure` suits the kind of controller."""

    def __init__(
        self, bench: Bench, request: RigRequest, procedure: Procedure | None = None
    ) -> None:
        self._bench, self._rig, self._request = bench, bench.rig, request
        self._procedure = procedure or Procedure.of(structure_for("pid"))

    def identify(self) -> tuple[Model, list[BoardRun]]:
        """Run identification experiments and fit a model. Returns it, and the runs.

        With the signal "auto", the first is a step. Further ones switch at about the loop's
        crossover frequency, and are run only while the model is uncertain there. After a step from
        standstill they use another amplitude.
        """
        bench, request = self._bench, self._request
        signal, amplitude, current = request.signal, request.amplitude, request.current
        if current and signal not in ("auto", "step"):
            raise InputError(
                f"In closed loop the setpoint is stepped. Leave {option('signal')} out."
            )
        gains = _native(current, self._rig.settings.period) if current else None
        runs, names, hold = list[BoardRun](), list[str](), None
        for _ in range(MOST_ROUNDS if signal == "auto" else 1):
            names.append("prbs" if hold else "step" if signal == "auto" else signal)
            runs.append(bench.identify(names[-1], amplitude, request.duration, hold, gains))
            model = self.fit(runs)
            doubt = model.uncertainty
            if not (doubt and bench.identifies_again(not knows_enough(model))):
                break
            if model.may_hide_dead_band and not gains:
                amplitude = SECOND_LEVEL * max(runs[0].outputs, key=abs)
            hold = min(self._rig.rows(0.25 / doubt.frequency), LONGEST_BIT)
        records = [
            replace(record, source=f"a {'closed-loop' if gains else name} experiment")
            for record, name in zip(model.records, names, strict=True)
        ]
        kept = [each for each in model.notices if (each.code, each.severity) != ("reading", "note")]
        return replace(model, records=records, **told(*kept)), runs

    def fit(self, runs: list[BoardRun]) -> Model:
        rig = self._rig
        logs = [_columns(run, rig.settings.period) for run in runs]
        named: dict[str, Any] = {name: name for name in logs[0]}
        with rig.board.attended():
            return fit(
                *logs, **named, time_unit="s", seed=self._request.seed, progress=rig.progress
            )

    def tune(self, model: Model, asked: Mapping[str, Any]) -> Design:
        """As for any job. A direct search uses no model, so it may start from a refused one."""
        return self._first_design(model, asked, self._request.force or self._request.is_direct)

    def trial(self, design: Design) -> RigResult:
        request = self._request
        first = self._first_design(design, request.asked, request.force)
        result = try_once(self._bench, first, request.duration, self._procedure)
        if isinstance(self._procedure, LawOnRig):
            found = [each for each in result.design.notices if each.code.startswith("trial-")]
            result = result._replace(design=design.adding(*found), pid=result.design)
        return result._replace(design=result.design.adding(*on_native_law(design)))

    def refine(self, start: Design | None) -> RigResult:
        bench, request = self._bench, self._request
        if start:
            first = self._first_design(start, request.asked, request.force)
            lost = left_out(start, request.asked, on_own_board=True)
        else:  # The request's duration is a trial's, and not the identifying step's.
            untimed = OwnLawJob(bench, dataclasses.replace(request, duration=None))
            first, lost = self.tune(untimed.identify()[0], request.asked), []
        for notice in lost:  # Before the trials, while it can still save them.
            self._rig.audience.warn(str(notice))
        session = Session(bench, first, request.trials, request.duration, self._procedure)
        with self._rig.board.attended():  # The loop runs on between the trials.
            if request.is_direct:
                result = direct.search_directly(
                    session, request.optimizer, request.widen, request.seed
                )
            else:
                result = self._procedure.refine(session, request.seed)
        return result._replace(design=result.design.adding(*lost))

    def explore(self, design: Design, scope: dict[str, Any]) -> tuple[Design, Exploration]:
        """Map a design's surroundings by trials. Returns it as the rig ran it, and the map."""
        first = self._first_design(design, {}, self._request.force)
        for notice in on_native_law(design):
            self._rig.audience.warn(str(notice))
        session = Session(self._bench, first, scope["trials"], self._request.duration)
        with self._rig.board.attended():
            return first, explore(first, rig_evaluator(session), **scope)

    def exhibit(self, result: RigResult) -> Exhibit:
        return exhibit_of(result, self._rig.settings)

    def times(self, run: BoardRun) -> np.ndarray:
        return log_of(run, self._rig.settings.period)[0]

    def _first_design(
        self, source: Model | Design, asked: Mapping[str, Any], force: bool
    ) -> Design:
        """Return the design that the trials start from, once its verdict on this rig allows it."""
        first = first_design(self._rig, source, self._request.seed, force, **asked)
        with self._rig.board.attended():
            insist_on(
                verdict(first),
                force,
                f"That is at the rig's {option('period')} and {option('limits')}.",
            )
        return first


def checked_procedure(request: RigRequest) -> Procedure:
    """Return the procedure for a request's kind of controller, or raise if it cannot be done.

    This needs no rig, so a bad request is refused before any port is opened.
    """
    design, asked = request.design, request.asked
    if request.is_direct:
        direct.check_direct(request.trials, request.widen)
    procedure = _procedure(asked.get("controller"), design)
    if request.command == "try" and design:
        procedure.check_trial(design)
        check_trial(design, asked)
    elif request.command == "tune":
        procedure.check_search(request.trials, request.is_direct)
        if design:
            _refuse_unused(request)
            left_out(design, asked, on_own_board=True)
    return procedure


def _procedure(controller: str | None, design: Design | None) -> Procedure:
    if design and design.requirements.target in targets.MPC_NAMES:
        raise InputError(
            "These are constants for a printer firmware's own MPC, which this board does not run. "
            "Paste them there, log a heat-up, and give that log to tuner check."
        )
    if design and not controller:
        return LawOnRig.for_design(design) if design.law else Procedure.of(structure_of(design))
    return Procedure.of(structure_for(controller or "pid"))


def _refuse_unused(request: RigRequest) -> None:
    """Raise `InputError` for options that have no effect on a run that starts from a design."""
    for flag, value in (
        (option("amplitude"), request.amplitude),
        (option("current"), request.current),
    ):
        if value is not None:
            raise InputError(
                f"{flag} is for an identification, and a run from a design has none. Leave it "
                "out, or give no design."
            )
    if request.is_direct and "ms" in request.asked:
        raise InputError(
            f"A direct search has no model, and so cannot keep an Ms. Leave {option('ms')} out."
        )


def _native(current: Sequence[float], period: float) -> Gains:
    """Complete the user's kp, ki and kd with a usual derivative filter and tracking time."""
    kp, ki, kd = map(float, current)
    integral_time = kp / ki if ki else 1e6 * period
    tracking = math.sqrt(integral_time * kd / kp) if kd else integral_time
    return Gains(kp, ki, kd, tf=kd / kp / 10, b=1.0, tt=max(tracking, period))


def _columns(run: BoardRun, period: float) -> dict[str, Sequence[float]]:
    """Return a run as a log for `fit`, with each column named after its argument."""
    time, inputs, outputs = map(list, log_of(run, period))
    columns: dict[str, Sequence[float]] = {"time": time, "input": inputs, "output": outputs}
    if run.setpoints:
        columns["reference"] = run.setpoints
    return columns
