"""What a `Connection` needs of any rig, and how a board's module provides it."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from firmware_bridge.errors import DeadEnd
from hil.journal import Journal
from tuner.errors import InfeasibleError, InputError
from tuner.results.design import Design
from tuner.results.exploration import Exploration
from tuner.rigs import boards
from tuner.rigs.drivers.port import RigPort
from tuner.rigs.jobs.job import RigJob
from tuner.rigs.request import RigRequest, Setup


class Driver(ABC):
    """Opens a rig for one command at a time, under the guards that suit its firmware.

    `journal` is the latest command's.
    """

    journal: Journal

    def __init__(self, setup: Setup, port: RigPort) -> None:
        self.setup, self.port = setup, port

    @abstractmethod
    def job(self, request: RigRequest) -> AbstractContextManager[RigJob]:
        """Check the request, take control of the rig, and yield the job that carries it out.

        On every way out the drive is switched off.
        """

    @abstractmethod
    def explore(
        self, design: Design, duration: float | None, scope: dict[str, Any]
    ) -> tuple[Design, Exploration]:
        """Map a design's surroundings by trials. Returns it as the rig ran it, and the map.

        `scope` holds arguments of `tuner.designs.explore.explore`.
        """

    @contextmanager
    def _journaled(self, about: dict[str, Any], resume: bool) -> Iterator[Journal]:
        """Open the command's journal. Only one with the same `about` and seed can be resumed."""
        about = {**about, "seed": self.setup.seed}
        journal = self.journal = Journal(self.setup.out / "journal.jsonl", about, resume)
        for note in journal.notes:
            self.setup.audience.say(note)
        try:
            yield journal
        except (DeadEnd, InfeasibleError, InputError):
            journal.close()  # Its trials would only lead here again.
            raise


@dataclass(frozen=True)
class BoardKind:
    """A firmware that `connect` can drive, as a module in `tuner.rigs.boards` declares it.

    `driver` makes its driver, and must not yet drive anything. `options` are those of baud, heater,
    motor, loop and api_key that it takes. One that `has_own_loop` brings its own period and limits.
    """

    title: str
    driver: Callable[[Setup, RigPort], Driver]
    options: tuple[str, ...] = ("baud",)
    has_own_loop: bool = False


def board_named(name: str) -> BoardKind:
    """Load the board of this name, which is its module's with hyphens for underscores."""
    module = importlib.import_module(f"{boards.__name__}.{name.replace('-', '_')}")
    board: BoardKind = module.BOARD
    return board
