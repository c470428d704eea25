"""Rigs that run our own laws: on the board's sketch, or on this computer."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from typing import Any

from firmware_bridge import targets
from firmware_bridge.link.board import Board
from hil.bench import Bench
from hil.consent import require_consent
from hil.rig import Rig, Settings
from tuner.designs import explore as scouting
from tuner.designs.base.lookup import structure_for, structure_of
from tuner.designs.judging.verdict import insist_on, verdict
from tuner.errors import InputError, above
from tuner.report.rig_page import render_trials
from tuner.results.design import Design
from tuner.results.exploration import Exploration
from tuner.results.model import Model
from tuner.results.requirements import check_limits
from tuner.rigs.connection import Connection, Excitation, Refinement, Setup, Tried
from tuner.rigs.procedures import direct, identification, start
from tuner.rigs.procedures.any_law import LawOnRig
from tuner.rigs.procedures.mapping import rig_evaluator
from tuner.rigs.procedures.on_rig import candidate_of
from tuner.rigs.procedures.procedure import Procedure
from tuner.rigs.procedures.session import Session
from tuner.rigs.procedures.single import try_once
from tuner.storage.files import exploration_files, render_files


class OwnLoop(Connection):
    """A connection to a rig that runs our own control laws.

    The port is opened by the first command, once its arguments are known to be sound.
    """

    def __init__(self, setup: Setup, open_board: Callable[[], Board], close: Callable[[], object]):
        super().__init__(setup)
        self._open_board, self._close = open_board, close

    def close(self) -> None:
        self._close()

    def settings(self, design: Design | None, needs_setpoint: bool = True) -> Settings:
        setup = self.setup
        period = setup.period or (design and design.controller.period)
        limits = setup.limits or (design and design.requirements.limits)
        needed = {"--period": period, "--limits": limits}
        needed |= {"--setpoint": setup.setpoint} if needs_setpoint else {}
        if missing := [flag for flag, value in needed.items() if value is None]:
            raise InputError(f"A run on the rig needs {', '.join(missing)}.")
        assert isinstance(period, float | int) and isinstance(limits, tuple)
        return Settings(
            above("--period", period, 0), check_limits(limits), setup.safe_range, setup.setpoint
        )

    @contextmanager
    def bench(
        self, settings: Settings, purpose: dict[str, Any], resume: bool = False
    ) -> Iterator[Bench]:
        """Set up the rig and its journal, and apply the safe output on every way out."""
        rig = Rig(self._board, settings, self.setup.audience)
        if unguarded := rig.board.unguarded:
            require_consent(self.setup.consent, rig.audience, *unguarded)
        try:
            with self._journaled({**purpose, **asdict(settings)}, resume) as journal:
                try:
                    yield Bench(rig, journal)
                except BaseException:
                    rig.close()  # Ahead of the journal, whose disk may stall.
                    raise
        finally:
            if failure := rig.close():
                rig.audience.warn(f"The board did not confirm the safe output. {failure}")
            rig.audience.wait()

    @cached_property
    def _board(self) -> Board:
        board = self._open_board()
        for text in board.warnings:
            self.setup.audience.warn(text)
        return board

    def explore(self, design: Design, duration: float | None, **scope: Any) -> Exploration:
        """Map the loop's behaviour by guarded trials. `scope` has arguments of `explore`."""
        with self._command(design):
            if design.law:
                raise InputError(
                    "On a rig only a PID's gains can be mapped, and this design's controller is "
                    f"{structure_of(design).title}. Explore it on its model, without --port."
                )
            settings = self.settings(design)
            scope = {"span": 3.0, "trials": 20, "seed": self.setup.seed} | scope
            scouting.check_scope(design, scope["trials"], scope.get("gains"), scope["span"])
            if duration is not None:
                above("--duration", duration, 0)
            purpose = {"command": "explore", "start": design.controller, "duration": duration}
            with self.bench(settings, purpose | scope, resume=True) as bench:
                first = self._first_design(bench, design)
                for notice in start.on_native_law(design):
                    bench.rig.audience.warn(str(notice))
                session = Session(bench, first, scope["trials"], duration)
                with bench.rig.board.attended():
                    found = scouting.explore(first, rig_evaluator(session), **scope)
            self._write(exploration_files(first, found))
            if len(found.visits) == found.trials:
                bench.journal.close()
            return found

    def _first_design(
        self, bench: Bench, source: Model | Design, is_direct: bool = False, **asked: Any
    ) -> Design:
        """Return the design that the trials start from, once its verdict on this rig allows it.

        A search that `is_direct` uses no model, so it may start from a refused one.
        """
        force = self.setup.force or (is_direct and isinstance(source, Model))
        first = start.first_design(bench.rig, source, self.setup.seed, force, **asked)
        with bench.rig.board.attended():
            insist_on(verdict(first), force, "That is at the rig's --period and --limits.")
        return first

    def _identify(self, how: Excitation) -> tuple[Model, dict[str, str]]:
        settings = self.settings(None, needs_setpoint=how.current is not None)
        purpose = {"command": "identify", **how._asdict()}
        with self.bench(settings, purpose) as bench:
            model, logs = identification.identify(bench, *how, seed=self.setup.seed)
        return model, logs | render_files(model, None)

    def _try(
        self, design: Design, duration: float | None, asked: dict[str, Any]
    ) -> tuple[Tried, str]:
        settings = self.settings(design)
        (procedure := _procedure(asked, design)).check_trial(design)
        start.check_trial(design, asked)
        with self.bench(settings, {"command": "try", "duration": duration}) as bench:
            procedure.check_board(bench.rig.board)
            first = self._first_design(bench, design, **asked)
            result, predicted = try_once(bench, first, duration, procedure)
        if isinstance(procedure, LawOnRig):
            found = [each for each in result.design.notices if each.code.startswith("trial-")]
            result = result._replace(design=design.adding(*found), pid=result.design)
        result = result._replace(design=result.design.adding(*start.on_native_law(design)))
        (trial,) = result.trials
        scores = (each._asdict() if each else None for each in (trial.score, predicted))
        outcome, judged = trial.outcome, (result.design.warnings, verdict(result.design))
        tried = Tried(outcome.status, outcome.reason, next(scores), next(scores), *judged)
        return tried, render_trials(result, settings, self.setup.port, force=self.setup.force)

    def _tune(
        self, design: Design | None, how: Refinement, asked: dict[str, Any]
    ) -> tuple[Design, Model | None, str]:
        settings, seed = self.settings(design), self.setup.seed
        if searches := how.optimizer != "auto":
            direct.check_direct(how.trials, how.widen)
        (procedure := _procedure(asked, design)).check_search(how.trials, searches)
        if design:
            _refuse_unused(how, asked)
        left_out = start.left_out(design, asked, on_own_board=True) if design else []
        purpose = {"command": "tune", "start": design and design.controller, **asked}
        purpose |= {name: getattr(how, name) for name in _PURPOSE}
        more = {"current": how.current, "rules": design and _rules_of(design)}
        purpose |= {name: value for name, value in more.items() if value}
        with self.bench(settings, purpose, resume=True) as bench:
            procedure.check_board(bench.rig.board)
            excitation = Excitation(amplitude=how.amplitude, current=how.current)
            origin = design or identification.identify(bench, *excitation, seed=seed)[0]
            first = self._first_design(bench, origin, searches, **asked)
            for notice in left_out:  # Before the trials, while it can still save them.
                bench.rig.audience.warn(str(notice))
            session = Session(bench, first, how.trials, how.duration, procedure)
            with bench.rig.board.attended():  # The loop runs on between the trials.
                if searches:
                    result = direct.search_directly(session, how.optimizer, how.widen, seed)
                else:
                    result = procedure.refine(session, seed)
        result = result._replace(design=result.design.adding(*left_out))
        report = render_trials(result, settings, self.setup.port, how.name, self.setup.force)
        return result.design, result.model, report


_PURPOSE = "optimizer", "widen", "amplitude", "duration"


def _refuse_unused(how: Refinement, asked: dict[str, Any]) -> None:
    """Raise `InputError` for options that have no effect on a run that starts from a design."""
    for flag, value in (("--amplitude", how.amplitude), ("--current", how.current)):
        if value is not None:
            raise InputError(
                f"{flag} is for an identification, and a run from a design has none. Leave it "
                "out, or give no design."
            )
    if how.optimizer != "auto" and "ms" in asked:
        raise InputError("A direct search has no model, and so cannot keep an Ms. Leave --ms out.")


def _procedure(asked: dict[str, Any], design: Design | None) -> Procedure:
    named = asked.get("controller")
    if design and design.requirements.target in targets.MPC_NAMES:
        raise InputError(
            "These are constants for a printer firmware's own MPC, which this board does not run. "
            "Paste them there, log a heat-up, and give that log to tuner check."
        )
    if design and design.law and not named:
        return LawOnRig(design)
    return Procedure.of(
        structure_of(design) if design and not named else structure_for(named or "pid")
    )


def _rules_of(design: Design) -> Any:
    return None if design.law else candidate_of(design).rules
