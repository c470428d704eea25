"""Rigs whose firmware runs a loop of its own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from firmware_bridge.link.stock.firmware import Firmware, Printer
from hil.stock.custody import Custody
from tuner.designs.base.lookup import names_plain_pid
from tuner.designs.judging.verdict import verdict
from tuner.errors import InputError
from tuner.report.machine_page import render_runs
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.rigs.connection import Connection, Excitation, Refinement, Setup, Tried
from tuner.rigs.procedures import start
from tuner.rigs.procedures.stock import search
from tuner.rigs.procedures.stock.heater import HeaterJob
from tuner.rigs.procedures.stock.job import Job, Wishes, as_csv
from tuner.rigs.procedures.stock.motor import MotorJob
from tuner.storage.files import render_files


class StockLoop(Connection):
    """A connection to firmware that runs its own loop: Klipper, Marlin or SimpleFOC.

    Each command greets the firmware afresh, since the user may have restarted it.
    """

    def __init__(
        self,
        setup: Setup,
        greet: Callable[[], Firmware],
        close: Callable[[], object],
        loop: str | None,
    ) -> None:
        super().__init__(setup)
        if setup.setpoint is None:
            raise InputError(
                "The firmware's own loop runs each experiment, so it needs --setpoint."
            )
        if setup.limits:
            raise InputError("The firmware has its own limits. Leave --limits out.")
        self._greet, self._close = greet, close
        self._wishes = Wishes(
            setup.safe_range, setup.setpoint, setup.seed, setup.consent, loop, setup.force
        )

    def close(self) -> None:
        self._close()

    @contextmanager
    def job(self, purpose: dict[str, Any], resume: bool = False, **wishes: Any) -> Iterator[Job]:
        """Take control of the machine, and yield the job for its heater or its motor.

        On every way out the drive is switched off, and every setting is restored.
        """
        setup, firmware = self.setup, self._greet()
        about = {"firmware": firmware.target, "part": firmware.part, "loop": self._wishes.loop}
        where = {"setpoint": setup.setpoint, "safe_range": setup.safe_range}
        with self._journaled(purpose | about | where | wishes, resume) as journal:
            custody: Custody[Any] = Custody(firmware, journal, setup.audience)
            with custody.taken():
                kind = HeaterJob if isinstance(firmware, Printer) else MotorJob
                yield kind(custody, replace(self._wishes, **wishes))

    def _identify(self, how: Excitation) -> tuple[Model, dict[str, str]]:
        if how.signal not in ("auto", "step"):
            raise InputError("A firmware's own loop takes only steps. Leave --signal out.")
        wishes = {"amplitude": how.amplitude, "duration": how.duration, "current": how.current}
        with self.job({"command": "identify"}, False, **wishes) as job:
            model, runs = job.identify()
        return model, as_csv(runs) | render_files(model, None)

    def _try(
        self, design: Design, duration: float | None, asked: dict[str, Any]
    ) -> tuple[Tried, str]:
        if asked:
            raise InputError(f"A trial runs the design as it is. Leave --{next(iter(asked))} out.")
        with self.job({"command": "try"}, duration=duration) as job:
            found = search.try_once(job, design)
        ran, measured, predicted, *_ = found.trials[0]
        judged = found.design.warnings, verdict(found.design)
        tried = Tried(ran.status, ran.reason, measured, predicted, *judged)
        return tried, render_runs(found, self.setup.port, force=self.setup.force)

    def _tune(
        self, design: Design | None, how: Refinement, asked: dict[str, Any]
    ) -> tuple[Design, Model | None, str]:
        if how.optimizer != "auto":
            raise InputError("A search with no model needs our own board. Leave --optimizer out.")
        if not names_plain_pid(asked.get("controller", "pid")):
            raise InputError("The firmware runs its own PID. Give --controller p, pi, pd or pid.")
        purpose = {"command": "tune", "start": design and design.controller, **asked}
        wishes = {"amplitude": how.amplitude, "duration": how.duration, "current": how.current}
        with self.job(purpose, True, **wishes) as job:
            left_out = []
            if design:
                job.gains_of(design)
                left_out = start.left_out(design, asked, on_own_board=False)
            found = search.refine(job, design, how.trials, asked)
        found = found._replace(design=found.design.adding(*left_out))
        return (
            found.design,
            found.model,
            render_runs(found, self.setup.port, how.name, self.setup.force),
        )
