"""What a closed-loop log itself shows, with no model."""

from typing import Literal

import numpy as np
from msgspec import Struct

from plants.record import Record
from tuner.errors import InputError, above
from tuner.notices import Notice
from tuner.results.checksum import checksum

Range = tuple[float, float | None]
"""The least and the most that a figure is expected to be. None stands for "never" or unbounded."""

Cause = Literal["other-gains", "machine-differs"]

HUNTING = "measured-hunting"
"""The code of the notice that a loop is seen to hunt or to ring."""

ALIKE_MOVES = 0.1
"""Moves are alike if their sizes differ by at most this share."""

_OTHER_GAINS = 0.2
"""Two controllers differ if a gain does by this share, which is more than a regression errs."""


class MeasuredMove(Struct, frozen=True, kw_only=True):
    """One change of the setpoint, which began at `time` and was watched for `duration` seconds.

    `settling_time` is None if the reading did not stay within `band` of the `end`. The drive was at
    a limit for `time_at_limits` seconds. A move that `is_step` has no ramp. In the check of a
    design, `promised` holds the range that the design's model gives for each figure of this move.
    """

    time: float
    duration: float
    start: float
    end: float
    is_step: bool
    band: float
    overshoot_percent: float
    settling_time: float | None
    time_at_limits: float
    promised: dict[str, Range] = {}

    def __post_init__(self) -> None:
        if self.start == self.end:
            raise InputError("A move starts where it ends")

    @property
    def size(self) -> float:
        return self.end - self.start

    @property
    def overshoot(self) -> float:
        """The overshoot in the reading's units."""
        return abs(self.size) * self.overshoot_percent / 100

    def is_worse(self, name: str) -> bool:
        """Whether a figure is known to be over its promised range."""
        most = self.promised[name][1]
        return most is not None and self.at_least(name) > most

    def at_least(self, name: str) -> float:
        """Return a figure, or the move's duration for a settling time that the log did not see."""
        return self.duration if (value := getattr(self, name)) is None else value

    def is_like(self, size: float) -> bool:
        """Whether it is a step of about this signed size."""
        return self.is_step and abs(self.size - size) <= ALIKE_MOVES * abs(size)


class MeasuredHold(Struct, frozen=True, kw_only=True):
    """A stretch in which the setpoint stands. Its figures are those of its later half.

    `offset` is the mean of the reading less the setpoint, and `swing` the reading's range from peak
    to peak, without its noise. `drive_noise` is the standard deviation of the drive's noise.
    """

    time: float
    duration: float
    setpoint: float
    offset: float
    swing: float
    drive_noise: float


class Excerpt(Struct, frozen=True, kw_only=True):
    """Up to some thousands of a log's rows, evenly spaced by about `step` seconds.

    `noise` is the reading's standard deviation, and `resolution` its sensor's step. `limits` are
    the drive's. With `has_drive` false, the drive was not logged, but rebuilt from stated gains.
    """

    time: list[float]
    setpoint: list[float]
    reading: list[float]
    drive: list[float]
    step: float
    noise: float
    resolution: float
    limits: tuple[float, float]
    has_drive: bool

    def __post_init__(self) -> None:
        above("An excerpt's step", self.step, 0)
        if {len(self.setpoint), len(self.reading), len(self.drive)} != {max(len(self.time), 2)}:
            raise InputError("An excerpt's series differ in length")
        if np.diff(self.time).min() < 0:
            raise InputError("An excerpt's times must rise")

    @property
    def record(self) -> Record:
        time, drive, reading = map(np.array, (self.time, self.drive, self.reading))
        lines, setpoint = np.arange(len(time)), np.array(self.setpoint)
        return Record(time, drive, reading, lines, self.step, setpoint=setpoint)

    @property
    def digest(self) -> str:
        """A checksum by which to recognise the same log again."""
        return checksum(self.reading)

    def __repr__(self) -> str:
        return f"<Excerpt of {len(self.time)} rows>"


class KnownOfController(Struct, frozen=True, kw_only=True):
    """What is known of the controller that ran during a log.

    `stated` are its gains, or its MPC's constants, in the firmware's own units, where the log or
    the user gives them. `nearest_pid` comes from a regression of the drive, however poorly that
    fits: kp, ki, kd, the derivative's filter time and the setpoint weight. `anti_windup` names the
    kind that the drive shows, if that is not the native PID's.
    """

    stated: tuple[float, float, float] | None = None
    nearest_pid: tuple[float, float, float, float, float] | None = None
    anti_windup: str | None = None

    def is_unlike(self, other: "KnownOfController") -> bool:
        """Whether the two are known to be different controllers."""
        ours, theirs = (each.stated or (each.nearest_pid or ())[:2] for each in (self, other))
        if not ours or len(ours) != len(theirs):
            return False
        return not np.allclose(ours, theirs, rtol=_OTHER_GAINS, atol=0)


class Measured(Struct, frozen=True, kw_only=True):
    """The moves and holds of one closed-loop log, and what is wrong with them.

    Attributes
    ----------
    source : str
        The log's name.
    moves : list of MeasuredMove
        Each change of the setpoint, with its `overshoot_percent` and `settling_time`.
    holds : list of MeasuredHold
        Each stretch in which the setpoint stands, with its `offset` and `swing`.
    share_at_limits : float
        The share of the rows in which the drive is at one of its limits.
    symptoms : list of Notice
        What is wrong, such as hunting or windup.
    tolerance : float or None
        The error that counts as settled. None stands for 2% of each move.
    excerpt : Excerpt
        Some of the log's rows, to draw and to replay.
    controller : KnownOfController
        The gains that ran, as far as they are known.
    as_predicted : bool or None
        Whether the machine did what a design promised. None where there is no design, or the log
        shows too little.
    cause : {"other-gains", "machine-differs"} or None
        Why it did not: the design's gains were not the ones running, or the machine is unlike the
        design's model.
    """

    source: str
    moves: list[MeasuredMove]
    holds: list[MeasuredHold]
    share_at_limits: float
    symptoms: list[Notice]
    tolerance: float | None
    excerpt: Excerpt
    controller: KnownOfController = KnownOfController()
    as_predicted: bool | None = None
    cause: Cause | None = None

    def __post_init__(self) -> None:
        if len(self.moves) > len(self.holds):
            raise InputError("Each move of a log ends in a hold")

    @property
    def hunts(self) -> bool:
        return any(each.code == HUNTING for each in self.symptoms)

    def move_like(self, size: float) -> MeasuredMove | None:
        """Return the move that is nearest to a step of this signed size, if the log has any."""

        def distance(move: MeasuredMove) -> tuple[bool, bool, float]:
            is_opposed, ratio = move.size * size < 0, abs(move.size / size)
            return is_opposed, not move.is_step, round(abs(np.log(ratio)) / ALIKE_MOVES)

        return min(self.moves, key=distance, default=None)
