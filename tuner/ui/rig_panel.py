"""The page's rig: one run at a time, which lasts only while the tab that began it is open."""

import itertools
import tempfile
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from firmware_bridge.errors import Stopped
from hil.audience import Drive
from hil.journal import unfinished_experiments
from tuner.errors import InputError
from tuner.options.names import FIGURES
from tuner.options.rigs import (
    OWN_BOARD,
    ConnectOptions,
    IdentifyOptions,
    RefineOptions,
    TryOptions,
)
from tuner.report.headline import Headline
from tuner.results.design import Design
from tuner.results.metrics import number
from tuner.rigs.connect import connect
from tuner.rigs.connection import Connection
from tuner.rigs.drivers.driver import board_named
from tuner.rigs.emulation import emulate
from tuner.rigs.stand_in import stand_in_named
from tuner.ui.asked import Asked, RigAsked
from tuner.ui.design_views import chosen, shown
from tuner.ui.desk import Desk
from tuner.ui.rig_offers import EMULATED_PORTS, NETWORK, offers
from tuner.ui.rig_run import PageRun
from tuner.ui.streaming import Watch, failure_of

_BY_THE_USER, _BY_ITS_TAB = "you asked", "the tab that began it was closed or reloaded"
_BY_THE_SERVER = "tuner ui was ended"


class _Hazard(Exception):
    """What the user must accept before anything moves."""


class RigPanel:
    """The page's access to rigs, and the one place that knows what they are doing.

    `ports` were named on the command line. A real machine's journal and files go to `out`. Those of
    an emulated one last as long as the panel does.
    """

    def __init__(self, ports: Sequence[str] = (), out: Path = Path("rig-out")) -> None:
        self._ports, self._out = ports, out
        self._scratch = tempfile.TemporaryDirectory(prefix="loop-tuner-")
        self._busy, self._numbers = threading.Lock(), itertools.count(1)
        self._newest: PageRun | None = None
        self._kept: PageRun | None = None
        self._alarms: dict[str, str] = {}

    def offers(self) -> dict[str, Any]:
        """Return what can be connected to, with a note if `out` holds a run that was cut short."""
        left = 0 if self._newest else unfinished_experiments(self._out / "journal.jsonl")
        note = (
            f"{self._out} holds a tuning that was cut short after {left} experiments. Tuning with "
            "the same settings resumes it."
        )
        return offers(self._ports) | {"unfinished": note if left else None}

    def state(self) -> dict[str, Any]:
        """Return what every tab shows on every step: the present run, and any alarm.

        An alarm of a drive that is not confirmed off stays until a later run confirms it, or the
        user does.
        """
        run, unconfirmed = self._in_view(), list(self._alarms.values())
        silence = run and run.silence_alarm
        return {"run": run and run.status(), "silence": silence, "unconfirmed": unconfirmed}

    def record(self) -> dict[str, Any] | None:
        """Return the samples, the news and the outcome of the last run that moved anything."""
        run = self._newest if self._newest and self._newest.drive != Drive.UNTOUCHED else self._kept
        return run.record() if run else None

    def stop(self, reason: str = _BY_THE_USER) -> None:
        if run := self._newest:
            run.stop(reason)

    def dismiss_alarms(self) -> None:
        """Take the user's word that they have seen to each machine which was not confirmed off."""
        self._alarms.clear()

    def close(self) -> None:
        """Stop any run, and return once the drive is off. No run starts after this."""
        while not self._busy.acquire(timeout=0.05):
            self.stop(_BY_THE_SERVER)
        self._scratch.cleanup()

    def run(self, desk: Desk, asked: Asked, watch: Watch) -> dict[str, Any]:
        """Carry out a run, and return its outcome or a hazard to accept first.

        A request that fails before anything has moved raises, and the last run stays in view.
        """
        if not (how := asked.rig):
            raise InputError("Say which rig to run.")
        given = how.arguments
        start = chosen(desk, asked, watch) if asked.logs else None
        if how.action == "try" and not start:
            raise InputError("There are no gains to try yet. Open a log, or measure the machine.")
        if not self._busy.acquire(blocking=False):
            raise InputError("The rig is busy with another run. Stop that one first.")
        run = PageRun(next(self._numbers), asked, _machine(how), how.port in EMULATED_PORTS)
        try:
            self._newest = run
            watch.when_unwanted(lambda: run.stop(_BY_ITS_TAB))
            outcome = self._outcome(run, desk, given, start)
            self._keep(run, outcome)
            return outcome
        except _Hazard as hazard:
            return {"hazard": str(hazard)}
        finally:
            run.outcome = run.outcome or {}
            self._busy.release()

    def _in_view(self) -> PageRun | None:
        return self._newest if self._newest and self._newest.outcome is None else self._kept

    def _outcome(
        self, run: PageRun, desk: Desk, given: dict[str, Any], start: Design | None
    ) -> dict[str, Any]:
        assert run.asked.rig
        try:
            with ExitStack() as stack:
                rig = stack.enter_context(self._connected(run, given, stack))
                run.audience = rig.setup.audience
                if run.stopped_by:
                    rig.stop()
                return _done(rig, desk, run.asked.rig.action, given, start)
        except Stopped:
            return {"stopped": run.stopped_by}
        except Exception as error:
            if run.drive is Drive.UNTOUCHED:
                raise
            return failure_of(error)

    def _keep(self, run: PageRun, outcome: dict[str, Any]) -> None:
        """End a run. Unless it was stopped before anything moved, it replaces the last one."""
        assert run.asked.rig
        if run.drive is Drive.UNTOUCHED and "stopped" in outcome:
            return
        journal = self._folder(run.asked.rig) / "journal.jsonl"
        run.may_resume = run.asked.rig.action == "tune" and bool(unfinished_experiments(journal))
        if run.drive is Drive.OFF:
            self._alarms.pop(run.machine, None)
        elif run.drive is not Drive.UNTOUCHED and run.audience:
            why = run.audience.why_unconfirmed
            self._alarms[run.machine] = f"The drive of {run.machine} is not confirmed off. {why}"
        self._kept = run
        run.end(outcome)

    def _folder(self, how: RigAsked) -> Path:
        emulated = EMULATED_PORTS.get(how.port)
        return Path(self._scratch.name, emulated) if emulated else self._out

    def _connected(self, run: PageRun, given: dict[str, Any], stack: ExitStack) -> Connection:
        """Connect to the emulated, networked or serial rig that the page asks for.

        A port is a path, so a request may only choose among those that are on offer.
        """
        how, settings = run.asked.rig, ConnectOptions.among(given)
        assert how
        port: Any = how.port
        if emulated := EMULATED_PORTS.get(how.port):
            port = stack.enter_context(emulate(board=emulated, **stand_in_named(emulated).demo))
            settings["board"] = None
        elif how.port == NETWORK:
            if not how.address:
                raise InputError("Give Moonraker's address, such as http://printer.local:7125.")
            port, settings["board"] = how.address, "klipper"  # For which a port is never a path.
        elif how.port not in offers(self._ports)["ports"]:
            raise InputError(
                "There is no such port. Plug the board in, or name it: tuner ui --port PORT."
            )

        def accept(hazard: str) -> bool:
            if hazard != how.accepted:
                raise _Hazard(hazard)
            return True

        settings["force"] = settings.get("force") or run.asked.force
        followers = {"say": run.say, "on_samples": run.show, "progress": run.progress}
        return connect(
            port, out=self._folder(how), accept_no_timeout=accept, **followers, **settings
        )


def _machine(how: RigAsked) -> str:
    if emulated := EMULATED_PORTS.get(how.port):
        return f"the emulated {stand_in_named(emulated).title}"
    if how.port == NETWORK:
        return "Klipper on the network"  # Its address may be mistyped to hold a secret.
    return f"the {board_named(how.arguments.get('board', OWN_BOARD)).title} on {how.port}"


def _done(
    rig: Connection, desk: Desk, action: str, given: dict[str, Any], start: Design | None
) -> dict[str, Any]:
    found: dict[str, Any]
    if action == "identify":
        found = {
            "source": desk.add_result("model.json", rig.identify(**IdentifyOptions.among(given)))
        }
    elif action == "try" and start:
        tried = rig.try_(start, **TryOptions.among(given))
        measured, predicted = tried.measured or {}, tried.predicted or {}
        rows = [
            [label, *(number(each.get(key), otherwise="–") for each in (measured, predicted))]
            for key, label in FIGURES.items()
            if key in measured
        ]
        _, mood, headline, warnings = Headline.of(tried.verdict, tried.warnings)
        judged = {"verdict": tried.verdict.grade, "mood": mood, "headline": headline}
        found = {"tried": tried._asdict() | judged | {"warnings": warnings}}
        found["table"] = [["", "measured", "predicted"], *rows]
    else:
        design = rig.tune(start, **RefineOptions.among(given))
        found = {
            "design": shown(rig.model, design, given.get("name", "controller"), rig.setup.force)
        }
        found["earlier"] = desk.add_result("rig-design.json", design)
        found["source"] = rig.model and desk.add_result("rig-model.json", rig.model)
    return found | {"files": {path.name: path.read_text("utf-8") for path in rig.written}}
