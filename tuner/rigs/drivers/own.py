"""The driver for rigs that run our own laws: on the board's sketch, or on this computer."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from typing import Any

from firmware_bridge.link.board import Board
from firmware_bridge.messages import option
from hil.bench import Bench
from hil.consent import require_consent
from hil.rig import Rig, Settings
from tuner.designs.base.lookup import structure_of
from tuner.designs.explore import check_scope
from tuner.errors import InputError, above
from tuner.results.design import Design
from tuner.results.exploration import Exploration
from tuner.results.requirements import check_limits
from tuner.rigs.drivers.driver import Driver
from tuner.rigs.drivers.port import RigPort
from tuner.rigs.jobs.own import OwnLawJob, checked_procedure
from tuner.rigs.procedures.on_rig import candidate_of
from tuner.rigs.request import RigRequest, Setup


class OwnLawDriver(Driver):
    """Drives a `Board`, which `greet` makes from the port.

    The port is opened by the first command, once its arguments are known to be sound.
    """

    def __init__(self, setup: Setup, port: RigPort, greet: Callable[[], Board]) -> None:
        super().__init__(setup, port)
        self._greet = greet

    @contextmanager
    def job(self, request: RigRequest) -> Iterator[OwnLawJob]:
        in_open_loop = request.command == "identify" and request.current is None
        settings = self.settings(request.design, needs_setpoint=not in_open_loop)
        procedure = checked_procedure(request)
        with self.bench(settings, _purpose(request), resume=request.command == "tune") as bench:
            procedure.check_board(bench.rig.board)
            yield OwnLawJob(bench, request, procedure)

    def explore(
        self, design: Design, duration: float | None, scope: dict[str, Any]
    ) -> tuple[Design, Exploration]:
        if design.law:
            raise InputError(
                "On a rig only a PID's gains can be mapped, and this design's controller is "
                f"{structure_of(design).title}. Explore it on its model, without {option('port')}."
            )
        setup, settings = self.setup, self.settings(design)
        check_scope(design, scope["trials"], scope.get("gains"), scope["span"])
        request = RigRequest(duration=duration, seed=setup.seed, force=setup.force)
        purpose = {"command": "explore", "start": design.controller, "duration": duration}
        with self.bench(settings, purpose | scope, resume=True) as bench:
            return OwnLawJob(bench, request).explore(design, scope)

    def settings(self, design: Design | None, needs_setpoint: bool = True) -> Settings:
        """Return the rig's settings. A period or limits that were not given are the design's."""
        setup = self.setup
        period = setup.period or (design and design.controller.period)
        limits = setup.limits or (design and design.requirements.limits)
        needed = {option("period"): period, option("limits"): limits}
        needed |= {option("setpoint"): setup.setpoint} if needs_setpoint else {}
        if missing := [flag for flag, value in needed.items() if value is None]:
            raise InputError(f"A run on the rig needs {', '.join(missing)}.")
        assert isinstance(period, float | int) and isinstance(limits, tuple)
        return Settings(
            above(option("period"), period, 0),
            check_limits(limits),
            setup.safe_range,
            setup.setpoint,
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
        self.port.close()  # After a greeting that failed.
        board = self._greet()
        for text in board.warnings:
            self.setup.audience.warn(text)
        return board


def _purpose(request: RigRequest) -> dict[str, Any]:
    """Return what the journal keeps of a request to this kind of rig."""
    if request.command == "identify":
        return request.purpose | {"signal": request.signal, "current": request.current}
    if request.command == "try":
        return request.purpose
    design, law_data = request.design, None
    if design and not design.law:
        law_data = candidate_of(design).law_data
    search = {"optimizer": request.optimizer, "widen": request.widen}
    more = {"current": request.current, "rules": law_data}
    return request.purpose | search | {name: value for name, value in more.items() if value}
