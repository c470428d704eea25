"""The messages between host and board. docs/protocol.md is their specification."""

from enum import IntEnum
from struct import Struct
from typing import NamedTuple

from firmware_bridge.messages import option

VERSION = 1
FLOAT_MAX = 3.4028234663852886e38
FOREVER = 2**32 - 1

Range = tuple[float, float]
UNGUARDED = -FLOAT_MAX, FLOAT_MAX


class Message(IntEnum):
    HELLO = 1
    PING = 2
    RESEND = 3
    STOP = 4
    CONFIGURE = 5
    GAINS = 6
    SEGMENT = 7
    START = 8
    IDENTITY = 0x81
    STATUS = 0x82
    SAMPLE = 0x83
    REPLY = 0x84


class State(IntEnum):
    FRESH = 0
    IDLE = 1
    RUNNING = 2
    FAULTED = 3


class Fault(IntEnum):
    NONE = 0
    HOST_SILENT = 1
    OUT_OF_RANGE = 2
    NOT_FINITE = 3
    TOO_LONG = 4
    NO_ANSWER = 5
    OVERRUN = 6


class RunKind(IntEnum):
    LISTEN = 0
    HOLD = 1
    PRBS = 2
    RELAY = 3
    PID = 4
    RAMP = 5
    CHIRP = 6

    @property
    def is_closed(self) -> bool:
        return self in (RunKind.PID, RunKind.RAMP)


class Limits(NamedTuple):
    output_low: float
    output_high: float
    reading_low: float
    reading_high: float
    answer_change: float
    answer_ms: int
    longest_ms: int


class Identity(NamedTuple):
    """The limits, the safe output and the range of periods compiled into a board's sketch."""

    limits: Limits
    safe_output: float
    shortest_period_us: int
    longest_period_us: int


def open_identity(limits: Range | None) -> Identity:
    """The identity of a sketch that allows anything but outputs beyond `limits`."""
    low, high = limits or UNGUARDED
    allowed = Limits(low, high, *UNGUARDED, 0.0, FOREVER, FOREVER)
    return Identity(allowed, min(max(0.0, low), high), 1, 2**31 - 1)


class Segment(NamedTuple):
    """One part of a run: a held output, a test signal or closed-loop control, for `steps` periods.

    For a PID, `level` is the load, and `slot` picks the gains or the rules.
    """

    kind: RunKind
    steps: int
    slot: int = 0
    hold: int = 1
    level: float = 0.0
    other_level: float = 0.0
    setpoint: float = 0.0
    hysteresis: float = 0.0

    def pack(self, index: int) -> bytes:
        numbers = self.level, self.other_level, self.setpoint, self.hysteresis
        return SEGMENT.pack(index, self.kind, self.slot, self.hold, self.steps, *numbers)


def chirp(steps: int, ends: Range, first: float, last: float) -> Segment:
    """A segment that swings the output between `ends` with an exponential frequency sweep.

    The `first` and `last` frequencies are in cycles per step.
    """
    middle, factor = sum(ends) / 2, (last / first) ** (1 / steps)
    return Segment(RunKind.CHIRP, steps, 0, 1, middle, 4 * (ends[0] - middle), 2 * first, factor)


class Sample(NamedTuple):
    """One control period's record. `output` is what was applied after `reading` was taken."""

    run: int
    segment: int
    reading: float
    output: float


CONFIGURE = Struct("<5f3I")
PIECE = 6
GAINS = Struct(f"<B{PIECE}f")
SEGMENT = Struct("<3BHI4f")
START = Struct("<2B2f")
IDENTITY = Struct("<2BH5f2If2I")
STATUS = Struct("<2B2H")
SAMPLE = Struct("<BH2f")
REPLY = Struct("<BH")
RULES_SLOT = 2
"""The slot that holds fuzzy rules or a program.

A segment names it to run them. In GAINS it takes their first piece, and later slots the rest.
"""
RUN_NUMBERS = 64
HISTORY = 16

FAULT_MESSAGES = {
    Fault.HOST_SILENT: "The board heard nothing from the host for 2 s. Check the cable.",
    Fault.OUT_OF_RANGE: (
        "The reading left the safe range. Check the sensor, or use gentler gains or a setpoint "
        f"further inside {option('safe_range')}."
    ),
    Fault.NOT_FINITE: "The reading was not a finite number. Check the sensor and its wiring.",
    Fault.TOO_LONG: (
        f"The run reached the longest that the sketch allows. Use a shorter {option('duration')}, "
        "or raise that limit in the sketch."
    ),
    Fault.NO_ANSWER: "The sensor does not answer the actuator. Check that both are connected and "
    "powered, and that the setpoint is within reach. For a very slow plant, lengthen the answer "
    "time in the sketch.",
    Fault.OVERRUN: f"The board missed a tick. Use a longer {option('period')}, or a quicker "
    "sensor reading.",
}
