"""Progress, messages and live samples for whoever follows a run, and their request to stop it."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from firmware_bridge.errors import Stopped
from hil.messenger import Messenger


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

    The callbacks may stall without holding up the rig.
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
        if self._on_samples and rows:
            points = [Point(self._time + k * period, *row) for k, row in enumerate(rows)]
            self._time += len(rows) * period
            self._messenger.send(self._on_samples, points)

    def wait(self) -> None:
        """Block until every pending callback has run."""
        self._messenger.wait()
