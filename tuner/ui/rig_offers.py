"""The ports, boards and emulated machines that the page offers."""

from collections.abc import Sequence
from typing import Any

from firmware_bridge.link.ports import list_ports
from tuner.options.rigs import BOARDS, EMULATED, LOOPS, USUAL_TRIALS
from tuner.rigs.drivers.driver import board_named
from tuner.rigs.jobs.stock import MOST_TRIALS
from tuner.rigs.stand_in import stand_in_named

EMULATED_PORTS = {f"emulated {board}": board for board in EMULATED}
NETWORK = "network"

_OF_OUR_LAWS = "limits", "period", "signal", "optimizer", "widen"
"""The fields that apply only to a board which runs our own laws."""


def offers(named: Sequence[str]) -> dict[str, Any]:
    """Describe what can be connected to. The ports that were `named` come before those found."""
    ports = {port: port for port in named}
    ports |= {device: f"{device}: {about}" for device, about in list_ports()}
    boards = {name: _board_offer(name) for name in BOARDS}
    emulated = {port: _stand_in_offer(name) for port, name in EMULATED_PORTS.items()}
    return {"ports": ports, "emulated": emulated, "boards": boards, "loops": LOOPS}


def _board_offer(name: str) -> dict[str, Any]:
    """Describe a board: its title, the optional fields that apply to it, and its usual trials."""
    board = board_named(name)
    fields = board.options if board.has_own_loop else (*board.options, *_OF_OUR_LAWS)
    trials = MOST_TRIALS if board.has_own_loop else USUAL_TRIALS
    return {"title": board.title, "fields": fields, "trials": trials}


def _stand_in_offer(name: str) -> dict[str, Any]:
    """Describe an emulated rig, with the values to suggest for its fields."""
    stand_in = stand_in_named(name)
    return {"title": stand_in.title, "board": stand_in.board, "suggested": dict(stand_in.suggested)}
