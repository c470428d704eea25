"""Progress, messages and live samples for whoever follows a run, and their request to stop it."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import NamedTuple

from firmware_bridge.errors import Stopped
from hil.messenger import Messenger

_PATIENCE_S = 3.0
"""Samples are overdue this long after two should have come. A printer sends one each second."""


class Drive(StrEnum):
    """What is known of a rig's drive. It is ON from a run's start until it is confirmed off."""

    UNTOUCHED = "untouched"
    ON = "on"
    OFF = "off"
    UNCONFIRMED = "unconfirmed"


class Point(NamedTuple):
    """A sample for a live view. `time` counts seconds of samples since connecting."""

    time: float
    reading: float
    output: float
    setpoint: float | None


def _nobody(*_: object) -> None:
    pass


class Audience:
    """Passes a run's progress, messages and samples to callbacks, and holds the stop flag.

    The callbacks may stall without holding up the rig. Any thread may read `drive`, and `overdue`.
    A drive that is off is at the `safe_output`. Where that is not confirmed, `why_unconfirmed`
    gives the reason.
    """

    def __init__(
        self,
        real_time: bool,
        progress: Callable[[str, float], object] | None = None,
        say: Callable[[str], object] | None = None,
        on_samples: Callable[[list[Point]], object] | None = None,
    ) -> None:
        self._progress, self._say, self._on_samples = progress, say or _nobody, on_samples
        self._messenger, self._time = Messenger(real_time), 0.0
        self.stop = threading.Event()
        self.drive, self.safe_output, self.why_unconfirmed = Drive.UNTOUCHED, 0.0, ""
        self._heard: float | None = None
        self.period = 0.0

    @contextmanager
    def sampling(self) -> Iterator[None]:
        """Mark a block in which the drive is on, and samples are due."""
        self.drive, self._heard = Drive.ON, time.monotonic()
        try:
            yield
        finally:
            self._heard = None

    @property
    def overdue(self) -> float:
        """The seconds since the last sample, once the next is long overdue. Until then it is 0."""
        heard = self._heard
        silence = 0.0 if heard is None else time.monotonic() - heard
        return silence if silence > _PATIENCE_S + 2 * self.period else 0.0

    def switched_off(self, failure: Exception | None) -> None:
        """Record an attempt to switch the drive off, which a `failure` leaves unconfirmed."""
        self.drive = Drive.UNCONFIRMED if failure else Drive.OFF
        self.why_unconfirmed = str(failure or "")

    def check(self) -> None:
        if self.stop.is_set():
            raise Stopped("The run was stopped. Connect again to go on.")

    def progress(self, stage: str, share: float) -> None:
        """Report the completed share of a stage, or raise `Stopped` if a stop was requested.

        Long computations report here too, so this is also where they stop.
        """
        self.check()
        self._messenger.offer(self._progress or _nobody, stage, share)

    def say(self, text: str) -> None:
        self._messenger.send(self._say, text)

    def warn(self, text: str) -> None:
        self.say(f"Warning: {text}")

    @property
    def watches(self) -> bool:
        return self._on_samples is not None

    def show(self, period: float, rows: list[tuple[float, float, float | None]]) -> None:
        """Send samples, `period` seconds apart, to the live view.

        A row is (reading, output, setpoint).
        """
        if rows and self._heard is not None:
            self._heard, self.period = time.monotonic(), period
        if self._on_samples and rows:
            points = [Point(self._time + k * period, *row) for k, row in enumerate(rows)]
            self._time += len(rows) * period
            self._messenger.send(self._on_samples, points)

    def wait(self) -> None:
        """Block until every pending callback has run."""
        self._messenger.wait()
