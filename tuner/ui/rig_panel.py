"""The page's rig: one run at a time, which lasts only while the page that began it is open."""

import tempfile
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from firmware_bridge.link.ports import list_ports
from hil.audience import Point
from tuner.errors import InputError
from tuner.options.names import FIGURES
from tuner.options.rigs import BOARDS, EMULATED, LOOPS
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
from tuner.ui.streaming import Watch

_EMULATED_PORTS = {f"emulated {board}": board for board in EMULATED}
_NETWORK = "network"


class _Hazard(Exception):
    """What the user must accept before anything moves."""


class RigPanel:
    """The page's access to rigs, one run at a time.

    `ports` were named on the command line. A real machine's journal and files go to `out`.
    """

    def __init__(self, ports: Sequence[str] = (), out: Path = Path("rig-out")) -> None:
        self._ports, self._out = ports, out
        self._busy = threading.Lock()
        self._rig: Connection | None = None

    @property
    def is_running(self) -> bool:
        return self._busy.locked()

    def offers(self) -> dict[str, Any]:
        ports = {port: port for port in self._ports}
        ports |= {device: f"{device}: {about}" for device, about in list_ports()}
        boards = {name: _board_offer(name) for name in BOARDS}
        emulated = {port: _stand_in_offer(name) for port, name in _EMULATED_PORTS.items()}
        return {"ports": ports, "emulated": emulated, "boards": boards, "loops": LOOPS}

    def stop(self) -> None:
        if rig := self._rig:
            rig.stop()

    def close(self) -> None:
        """Stop any run, and return once the drive is off. No run starts after this."""
        while not self._busy.acquire(timeout=0.05):
            self.stop()

    def run(self, desk: Desk, asked: Asked, watch: Watch) -> dict[str, Any]:
        if not (how := asked.rig):
            raise InputError("Say which rig to run.")
        start = chosen(desk, asked, watch) if asked.logs else None
        if how.action == "try" and not start:
            raise InputError("There are no gains to try yet. Open a log, or measure the machine.")
        if not self._busy.acquire(blocking=False):
            raise InputError("The rig is busy with another run. Stop that one first.")
        try:
            with ExitStack() as stack:
                rig = self._rig = stack.enter_context(
                    self._connected(how, asked.force, watch, stack)
                )
                watch.when_unwanted(rig.stop)
                return _done(rig, desk, how, start)
        except _Hazard as hazard:
            return {"hazard": str(hazard)}
        finally:
            self._rig = None
            self._busy.release()

    def _connected(self, how: RigAsked, force: bool, watch: Watch, stack: ExitStack) -> Connection:
        """Connect to the emulated, networked or serial rig that the page asks for.

        A port is a path, so a request may only choose among those that are on offer.
        """
        port: Any = how.port
        board, out = how.board, self._out
        if emulated := _EMULATED_PORTS.get(how.port):
            machine = stand_in_named(emulated).demo
            port, board = stack.enter_context(emulate(board=emulated, **machine)), None
            out = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        elif how.port == _NETWORK:
            if not how.address:
                raise InputError("Give the address of Moonraker.")
            port, board = how.address, "klipper"  # For which a port is never a path.
        elif how.port not in self.offers()["ports"]:
            raise InputError(
                "There is no such port. Plug the board in, or name it: tuner ui --port PORT."
            )

        def show(points: list[Point]) -> None:
            watch.lines.put({"samples": points})

        def accept(hazard: str) -> bool:
            if hazard != how.accepted:
                raise _Hazard(hazard)
            return True

        return connect(
            port,
            board=board,
            out=out,
            accept_no_timeout=accept,
            force=force,
            say=lambda line: watch.lines.put({"say": line}),
            on_samples=show,
            **how.settings,
        )


def _board_offer(name: str) -> dict[str, Any]:
    """Describe a board to the page: its title, and the optional fields that apply to it."""
    board = board_named(name)
    fields = board.options if board.has_own_loop else (*board.options, "limits", "period")
    return {"title": board.title, "fields": fields}


def _stand_in_offer(name: str) -> dict[str, Any]:
    """Describe an emulated rig to the page, with the values to suggest for its fields."""
    stand_in = stand_in_named(name)
    return {"title": stand_in.title, "board": stand_in.board, "suggested": dict(stand_in.suggested)}


def _done(rig: Connection, desk: Desk, how: RigAsked, start: Design | None) -> dict[str, Any]:
    found: dict[str, Any]
    if how.action == "identify":
        found = {"source": desk.add_model("model.json", rig.identify())}
    elif how.action == "try" and start:
        tried = rig.try_(start)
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
        design = rig.tune(start, trials=how.trials)
        found = {"design": shown(rig.model, design, "controller", rig.setup.force)}
    return found | {"files": {path.name: path.read_text("utf-8") for path in rig.written}}
