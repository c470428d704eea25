"""What every board offers an experiment, whichever firmware it runs."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple

from firmware_bridge.errors import Interrupted, RigError, Tripped
from firmware_bridge.fuzzy.packed_rules import PackedRules
from firmware_bridge.graph.graph import Floats
from firmware_bridge.link.ports import Clock
from firmware_bridge.link.program import Program
from firmware_bridge.link.protocol import (
    FAULT_MESSAGES,
    UNGUARDED,
    Fault,
    Identity,
    Limits,
    Range,
    Sample,
    Segment,
)


class Unguarded(NamedTuple):
    """A firmware with no dead man's switch: why, and what happens if the host fails."""

    name: str
    why: str
    hazard: str


class Board(ABC):
    """A rig that runs experiments as segments, and streams back its samples.

    `samples` are in order, with none missing. `warnings` are to be shown before the first trial.
    """

    identity: Identity
    unguarded: Unguarded | None = None

    def __init__(self, port: Clock) -> None:
        self.port = port
        self.samples: list[Sample] = []
        self.warnings: list[str] = []
        self.running = False
        self.stop_asked, self._dismissed = threading.Event(), threading.Event()
        self._attendant: threading.Thread | None = None

    @abstractmethod
    def configure(self, limits: Limits, period_us: int) -> None:
        """Stop, clear any fault, and take these limits from now on."""

    def check_fuzzy(self) -> None:  # noqa: B027
        """Raise if the firmware cannot run fuzzy rules. It drives nothing."""

    def check_laws(self) -> None:  # noqa: B027
        """Raise if the firmware cannot run an arbitrary law as a `Program`. It drives nothing."""

    def has_chirp(self) -> bool:
        return True

    @abstractmethod
    def load_rules(self, rules: PackedRules | Program) -> None:
        """Load fuzzy rules or a program into RULES_SLOT, until the next `configure`.

        No run under way may still need what is there.
        """

    @abstractmethod
    def start(
        self, segments: Sequence[Segment], slots: Sequence[Floats] = (), guard: Range = UNGUARDED
    ) -> int:
        """Begin a run, without a gap if one is under way. Returns the number its samples carry.

        `slots` hold the control law's coefficients. A reading beyond `guard` skips to the last
        segment.
        """

    @abstractmethod
    def poll(self) -> None:
        """Add what has arrived to `samples`. It must be called often, and raises on any fault."""

    @abstractmethod
    def stop(self) -> None:
        """Apply the safe output."""

    def forget(self) -> None:
        """Drop the samples so far."""
        self.samples.clear()

    def attended(self) -> AbstractContextManager[None]:
        """Keep the run alive while the caller computes. The next poll raises any fault."""
        return self._attendance(self.port.real_time)

    def in_hand(self) -> AbstractContextManager[None]:
        """Pause background polling, even within `attended`, while the caller polls the board."""
        return self._attendance(False)

    @contextmanager
    def _attendance(self, wanted: bool) -> Iterator[None]:
        before = self._attendant is not None
        self._set_attendant(wanted)
        try:
            yield
        finally:
            self._set_attendant(before)

    def _set_attendant(self, wanted: bool) -> None:
        if wanted and not self._attendant:
            self._dismissed.clear()
            self._attendant = threading.Thread(target=self._attend, daemon=True)
            self._attendant.start()
        elif self._attendant and not wanted:
            self._dismissed.set()
            self._attendant.join()
            self._attendant = None

    def _attend(self) -> None:
        with suppress(RigError):
            while not self._dismissed.is_set():
                if self.stop_asked.is_set():
                    self.stop()
                    return
                self.forget()
                self.poll()


def fault_error(fault: int) -> RigError:
    if fault not in FAULT_MESSAGES:
        return Tripped(f"The board reports fault {fault}. Upgrade loop-tuner.", fault)
    message = FAULT_MESSAGES[Fault(fault)]
    return Interrupted(message) if fault == Fault.HOST_SILENT else Tripped(message, fault)
