"""Every trial on disk, before it starts and after it ends, so that a killed run can resume."""

import itertools
import os
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from firmware_bridge.laws.pid import Gains
from firmware_bridge.messages import option
from hil.errors import JournalError
from hil.runs import BoardRun, LawData, RigRun, StockRun

FORMAT = 1


class Opened(Struct, frozen=True, tag_field="event", tag="opened"):
    format: int
    settings: dict[str, Any]


class Started(Struct, frozen=True, tag_field="event", tag="started"):
    """The journal's record that an experiment has begun. An identification has no gains."""

    number: int
    gains: Gains | None
    law_data: LawData | None = msgspec.field(default=None, name="rules")


class Closed(Struct, frozen=True, tag_field="event", tag="closed"):
    """The journal's record that a run concluded. It is never resumed: the rig may have changed."""


class Loan(Struct, frozen=True):
    """A firmware setting that a run has changed: what it `was`, and the values `given` to
    it since.
    """

    name: str
    was: tuple[float, ...]
    given: list[tuple[float, ...]] = []


class Owed(Struct, frozen=True, tag_field="event", tag="owed"):
    """The journal's record of machines whose drive may be on, with the settings to restore on each.

    Only the latest such record counts.
    """

    machines: dict[str, list[Loan]]


Event = Opened | Started | BoardRun | Closed | StockRun | Owed


class Journal:
    """An append-only file of a run's experiments, from which an interrupted run resumes.

    `earlier` holds the experiments that an unfinished run with the same settings completed. `owed`
    holds the firmware settings still to be restored. It passes from each run in a folder to the
    next, whatever their settings.
    """

    def __init__(self, path: Path, settings: dict[str, Any], resume: bool = True) -> None:
        self.path, self.notes = path, list[str]()
        opening = Opened(FORMAT, msgspec.json.decode(msgspec.json.encode(settings)))
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self.owed = _owed(_read(path)[0]) if path.exists() else {}
            events, length = self._take_over(opening, resume)
            with path.open("ab") as file:
                file.truncate(length)  # A line that was cut short was never acted on.
        except OSError as error:
            raise self._unwritable(error) from None
        news: list[Event] = [] if events else [opening]
        if self.owed != _owed(events):
            news.append(Owed(self.owed))
        self._append(*news)
        done = [e for e in events if isinstance(e, RigRun)]
        self.earlier = [each for each in done if each.status != "broken"]
        if self.earlier:
            self.notes.append(f"Resuming after {len(self.earlier)} experiments in {path}.")
        self._count = sum(isinstance(event, Started) for event in events)

    def _take_over(self, opening: Opened, resume: bool) -> tuple[list[Event], int]:
        """Put this run's journal in place. Another run's is kept aside, under a number."""
        path = self.path
        numbered = (path.with_suffix(f".{n}.jsonl") for n in itertools.count(1))
        aside = list(itertools.takewhile(Path.exists, numbered))
        spare = path.with_suffix(f".{len(aside) + 1}.jsonl")
        for candidate in ([path] if path.exists() else []) + (aside[::-1] if resume else []):
            events, length = _read(candidate)
            if events[:1] == [opening] and Closed() not in events and resume:
                if candidate != path:  # Another command has used the folder since: swap back.
                    candidate.rename(spare)
                    if path.exists():
                        path.rename(candidate)
                    spare.rename(path)
                return events, length
            if events[:1] == [opening]:
                break
        if path.exists() and _read(path)[0]:
            self.notes.append(f"The journal of an earlier run is now {path.rename(spare)}.")
        return [], 0

    def close(self) -> None:
        self._append(Closed())

    def started(self, gains: Gains | None, law_data: LawData | None = None) -> int:
        """Record that a run has begun, and return its number."""
        self._count += 1
        self._append(Started(self._count, gains, law_data))
        return self._count

    def owe(self, machine: str, loans: list[Loan] | None) -> None:
        """Record the settings to restore on a machine, or None once it is off and restored."""
        others = {name: each for name, each in self.owed.items() if name != machine}
        self.owed = others if loans is None else others | {machine: loans}
        self._append(Owed(self.owed))

    def ended(self, run: RigRun) -> None:
        """Record how a run ended."""
        self._append(run)

    def _append(self, *events: Struct) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(b"".join(msgspec.json.encode(event) + b"\n" for event in events))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> JournalError:
        return JournalError(
            f"Cannot write {self.path}: {error.strerror}. Choose another {option('out')}."
        )


def unfinished_experiments(path: Path) -> int:
    """Return how many experiments a journal holds of a tuning that could be resumed, else 0."""
    try:
        events = _read(path)[0]
    except (OSError, JournalError):
        return 0
    opening = next(iter(events), None)
    is_tuning = isinstance(opening, Opened) and opening.settings.get("command") == "tune"
    done = [each for each in events if isinstance(each, RigRun) and each.status != "broken"]
    return len(done) if is_tuning and Closed() not in events else 0


def _owed(events: list[Event]) -> dict[str, list[Loan]]:
    return next((event.machines for event in reversed(events) if isinstance(event, Owed)), {})


def _read(path: Path) -> tuple[list[Event], int]:
    """Read a journal's complete lines. Returns their events, and their length in bytes."""
    whole = path.read_bytes().rpartition(b"\n")[0]
    decoder = msgspec.json.Decoder(Event)
    events = []
    for number, line in enumerate(whole.removeprefix(b"\xef\xbb\xbf").split(b"\n"), 1):
        try:
            events += [decoder.decode(line)] if line.strip() else []
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise JournalError(
                f"Line {number} of {path} is damaged: {error}. Move it away, or choose another "
                f"{option('out')}."
            ) from None
        if events and getattr(events[0], "format", None) != FORMAT:
            raise JournalError(f"{path} is not a journal of format {FORMAT}. Upgrade loop-tuner.")
    return events, len(whole) + bool(whole)
