"""One run on a rig, as the server knows it. Every tab shows this, and keeps no idea of its own."""

import threading
from dataclasses import dataclass, field
from typing import Any

from hil.audience import Audience, Drive, Point
from tuner.ui.asked import Asked

MOST_POINTS = 4000
"""The most samples that are kept to draw. A longer run keeps every second one, and so on."""

_SILENT = (
    "Nothing has been heard from {machine} for {seconds:.0f} s, and its drive may be on. Stop the "
    "run, and be ready to cut its power."
)


@dataclass(eq=False)
class PageRun:
    """A run that a tab has asked for. `machine` names its rig in words.

    It is under way until it has an `outcome`. `revision` grows with each sample and line of news.
    """

    number: int
    asked: Asked
    machine: str
    is_emulated: bool
    audience: Audience | None = None
    stage: tuple[str, float] = ("connecting", 0.0)
    stopped_by: str | None = None
    outcome: dict[str, Any] | None = None
    may_resume: bool = False
    revision: int = 0
    _news: list[str] = field(default_factory=list)
    _samples: list[Point] = field(default_factory=list)
    _seen: int = 0
    _stride: int = 1
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def drive(self) -> Drive:
        return self.audience.drive if self.audience else Drive.UNTOUCHED

    @property
    def silence_alarm(self) -> str | None:
        """A warning, while samples that are due do not come."""
        seconds = self.audience.overdue if self.audience else 0.0
        return _SILENT.format(machine=self.machine, seconds=seconds) if seconds else None

    def stop(self, reason: str) -> None:
        """Ask the run to end. The first `reason` stands, and completes "Stopped, as"."""
        if self.outcome is None:
            self.stopped_by = self.stopped_by or reason
            if self.audience:
                self.audience.stop.set()

    def progress(self, stage: str, share: float) -> None:
        self.stage = stage, share

    def say(self, line: str) -> None:
        with self._lock:
            self._news.append(line)
            self.revision += 1

    def show(self, points: list[Point]) -> None:
        with self._lock:
            self._samples += points[-self._seen % self._stride :: self._stride]
            self._seen += len(points)
            while len(self._samples) > MOST_POINTS:
                self._samples, self._stride = self._samples[::2], 2 * self._stride
            self.revision += 1

    def end(self, outcome: dict[str, Any]) -> None:
        """Record how it ended. If the drive is confirmed off, its trace ends at the safe output."""
        with self._lock:
            if self._samples and self.audience and self.drive is Drive.OFF:
                last = self._samples[-1]
                self._samples.append(last._replace(output=self.audience.safe_output, setpoint=None))
            self.outcome = outcome
            self.revision += 1

    def status(self) -> dict[str, Any]:
        """Return the little that every step shows, twice a second."""
        assert self.asked.rig
        return {
            "number": self.number,
            "machine": self.machine,
            "is_running": self.outcome is None,
            "is_stopping": self.outcome is None and bool(self.stopped_by),
            "stage": self.stage,
            "drive": self.drive,
            "revision": self.revision,
            "rig": self.asked.rig,
        }

    def record(self) -> dict[str, Any]:
        """Return all that the rig's own step shows: the samples, the news and the outcome."""
        with self._lock:
            return self.status() | {
                "is_emulated": self.is_emulated,
                "samples": list(self._samples),
                "news": list(self._news),
                "outcome": self.outcome,
                "resume": self.asked if self.may_resume else None,
            }
