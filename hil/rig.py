"""A board with the user's limits on it, and the one way to watch a run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from firmware_bridge.errors import Interrupted, PortError, RigError
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.pid import Pid
from firmware_bridge.link.board import Board
from firmware_bridge.link.protocol import (
    FOREVER,
    UNGUARDED,
    Limits,
    Range,
    RunKind,
    Sample,
    Segment,
)
from firmware_bridge.messages import option
from hil.audience import Audience, Drive


@dataclass(frozen=True)
class Settings:
    period: float
    limits: Range
    safe_range: Range
    setpoint: float | None


class SampleSeries(NamedTuple):
    """The samples so far. The current run begins at index `first`.

    `segments` holds the segment number of each sample of that run.
    """

    readings: np.ndarray
    outputs: np.ndarray
    first: int
    segments: np.ndarray


class Rig:
    def __init__(self, board: Board, settings: Settings, audience: Audience | None = None) -> None:
        self.board, self.settings = board, settings
        self.audience = audience or Audience(board.port.real_time)
        self.progress, board.stop_asked = self.audience.progress, self.audience.stop
        self.law = Pid(settings.period, *settings.limits)
        self.safe_output = self.audience.safe_output = board.identity.safe_output
        self.audience.period = settings.period
        self._most = board.identity.limits
        self._period_us = round(1e6 * settings.period)
        self._check()
        self.run = -1
        self._runs: dict[int, Sequence[Segment]] = {}
        self._shown: Sample | None = None
        # What the rig has shown so far.
        self.noise, self.sign_confirmed = 0.0, False
        self.arm()

    def arm(self, answer_change: float = 0.0, answer_time: float = math.inf) -> None:
        """Stop the board, clear any fault, and send it the limits.

        The reading must respond to a large change of output by `answer_change` within `answer_time`
        seconds. Neither can be looser than the sketch's own.
        """
        most = self._most
        low, high, bottom, top = *self.settings.limits, *self.settings.safe_range
        answer = (
            max(answer_change, most.answer_change),
            int(min(1000 * answer_time, most.answer_ms)),
        )
        self.board.configure(
            Limits(low, high, bottom, top, *answer, most.longest_ms), self._period_us
        )

    def rows(self, seconds: float) -> int:
        return max(1, math.ceil(seconds / self.settings.period - 1e-9))

    @property
    def longest_rows(self) -> int:
        """The most samples that one run may have."""
        return min(1000 * self._most.longest_ms // self._period_us - 2, FOREVER, 10_000_000)

    def guard(self, centre: float, share: float) -> Range:
        """The band from `centre` to this share of the way to each end of the safe range."""
        low, high = self.settings.safe_range
        return centre + share * (low - centre), centre + share * (high - centre)

    def start(
        self, segments: Sequence[Segment], gains: Sequence[Floats] = (), guard: Range = UNGUARDED
    ) -> None:
        """Start a run of segments on the board. Each segment's `slot` picks its set of `gains`.

        A reading outside `guard` does not end the run: it skips to the last segment. That segment
        is shortened if the run would be longer than the sketch allows.
        """
        self.audience.check()
        room = self.longest_rows - sum(segment.steps for segment in segments[:-1])
        if room < 1:
            raise PortError(
                f"The run is longer than the {self._most.longest_ms / 1000:g} s that the sketch "
                f"allows. Use a shorter {option('duration')}, or raise that limit in the sketch."
            )
        last = segments[-1]._replace(steps=min(segments[-1].steps, room))
        self.audience.drive = Drive.ON
        self.run = self.board.start(
            [*segments[:-1], last], [self.law.coefficients(g) for g in gains], guard
        )
        self._runs[self.run] = segments

    def listen(self) -> None:
        self.start([Segment(RunKind.LISTEN, FOREVER)])

    def watch(self, stage: str, expected_rows: int) -> Iterator[SampleSeries]:
        """Poll the board, and yield all the samples so far whenever enough new ones have come."""
        with self.audience.sampling():
            yield from self._watch(stage, expected_rows)

    def _watch(self, stage: str, expected_rows: int) -> Iterator[SampleSeries]:
        seen = 0
        while True:
            self.audience.check()
            self.board.poll()
            samples = self.board.samples
            if self.audience.watches and samples:
                self._show(samples)
            if not self.board.running and len(samples) == seen:
                raise Interrupted(
                    "The run ended before it was meant to. Check the sketch's limits."
                )
            fresh = len(samples) - seen
            if fresh > seen // 100 or (fresh and not self.board.running):
                seen = len(samples)
                if len((series := self.series()).segments):
                    self.progress(stage, min(len(series.segments) / expected_rows, 0.99))
                    yield series

    def series(self) -> SampleSeries:
        runs, segments, readings, outputs = np.array(self.board.samples, float).reshape(-1, 4).T
        first = int(np.flatnonzero(np.append(True, runs != self.run))[-1])
        return SampleSeries(readings, outputs, first, segments[first:])

    def close(self) -> RigError | None:
        """Apply the safe output. Returns the error if the board did not confirm it, else None."""
        try:
            self.board.stop()
        except RigError as error:
            self.audience.switched_off(error)
            return error
        if self.audience.drive is not Drive.UNTOUCHED:
            self.audience.switched_off(None)
        self.audience.wait()
        return None

    def _show(self, samples: list[Sample]) -> None:
        rows = []
        for sample in takewhile(lambda each: each is not self._shown, reversed(samples)):
            segments = self._runs.get(sample.run, ())[sample.segment :]
            closed = segments and segments[0].kind.is_closed
            rows.append((sample.reading, sample.output, segments[0].setpoint if closed else None))
        self._shown = samples[-1]
        self.audience.show(self.settings.period, rows[::-1])

    def _check(self) -> None:
        identity, settings = self.board.identity, self.settings
        most = identity.limits
        periods = identity.shortest_period_us / 1e6, identity.longest_period_us / 1e6
        for flag, asked, allowed in (
            (option("period"), (settings.period,), periods),
            (option("limits"), settings.limits, most[:2]),
            (option("safe_range"), settings.safe_range, most[2:4]),
        ):
            slack = 1e-7 * max(map(abs, asked))
            if min(asked) < allowed[0] - slack or max(asked) > allowed[1] + slack:
                raise PortError(
                    f"{flag} {' '.join(f'{value:g}' for value in asked)} is beyond what the sketch "
                    f"allows, {allowed[0]:g} to {allowed[1]:g}. Stay within that, "
                    "or change the sketch."
                )
        if not math.isclose(self._period_us / 1e6, settings.period, rel_tol=1e-3):
            raise PortError(
                f"The board counts whole microseconds. Round {option('period')} to those."
            )
