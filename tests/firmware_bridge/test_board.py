"""The C library, driven through the host's side of the protocol."""

import math
import struct

import numpy as np
import pytest
from rigs import Case, emulated
from support import random_rules

from firmware_bridge.errors import Interrupted, PortError, Tripped
from firmware_bridge.fuzzy.packed_rules import PackedRules
from firmware_bridge.link import protocol, wire
from firmware_bridge.link.native import NativeBoard
from firmware_bridge.link.protocol import (
    FOREVER,
    RULES_SLOT,
    Fault,
    Identity,
    Limits,
    Message,
    RunKind,
    Segment,
)
from firmware_bridge.link.runner import Runner
from hil.emulator.virtual import VirtualPort
from hil.rig import Settings

CASE = Case(0.5, [2.0], 0.2, Settings(0.1, (0, 100), (-1, 45), 20))
SKETCH = Identity(Limits(0, 100, -5, 50, 0.5, 3000, 60_000), 0.0, 10_000, 1_000_000)
GAINS = (4.0, 3.0, 0.4, 0.05, 0.7, 0.5)
HEAT = Segment(RunKind.HOLD, FOREVER, level=80)
FUZZY = Segment(RunKind.PID, FOREVER, RULES_SLOT, setpoint=30)
RULE_BASE = random_rules("pid", "sugeno", 7, (5, 12, 20, 28, 33))
RULES = PackedRules(RULE_BASE.law(0.1, 0, 100), RULE_BASE.gains)


@pytest.fixture
def bench():
    with emulated(CASE, identity=SKETCH) as (bench, trace):
        bench.trace, bench.board, bench.device = trace, bench.rig.board, bench.rig.board.port.rig
        yield bench


def poll(board, seconds):
    until = board.port.now() + seconds
    while board.port.now() < until:
        board.poll()


def test_the_handshake_gives_the_sketchs_limits(bench):
    assert bench.board.identity == SKETCH
    assert bench.trace[0][1] == 0


@pytest.mark.parametrize(
    "change",
    [
        {"output_low": -1},
        {"output_high": 101},
        {"output_high": math.nan},
        {"reading_low": -6},
        {"reading_high": 51},
        {"answer_change": 0.4},
        {"answer_ms": 3001},
        {"longest_ms": 60_001},
    ],
)
def test_the_host_cannot_widen_a_limit(bench, change):
    with pytest.raises(PortError, match="refused CONFIGURE"):
        bench.board.configure(SKETCH.limits._replace(**change), 100_000)


@pytest.mark.parametrize(
    ("fault", "segment", "sensor", "seconds"),
    [
        (Fault.OUT_OF_RANGE, HEAT._replace(level=500), float, 4.9),
        (Fault.NOT_FINITE, HEAT, lambda y: y if y < 10 else math.nan, 0.8),
        (Fault.NO_ANSWER, HEAT, lambda y: 3.0, 3.1),
        # The reading clips after 1.2 s, and the output reaches its limit soon after.
        (Fault.NO_ANSWER, Segment(RunKind.PID, FOREVER, setpoint=44), lambda y: min(y, 20), 4.5),
        (Fault.TOO_LONG, HEAT, float, 60),
    ],
)
def test_each_guard_latches_the_safe_output(bench, fault, segment, sensor, seconds):
    bench.device.sensor = sensor
    bench.board.start([segment], [bench.rig.law.coefficients(GAINS)])
    with pytest.raises(Tripped) as trip:
        poll(bench.board, 70)
    time, drive, _ = np.transpose(bench.trace)
    assert trip.value.fault == fault
    assert np.ptp(time[drive > 0]) == pytest.approx(seconds, abs=0.35)
    assert drive.max() <= 100
    with pytest.raises(Tripped):
        bench.board.start([HEAT])
    assert bench.trace[-1][1] == 0


def test_two_seconds_of_silence_give_the_safe_output(bench):
    bench.board.start([HEAT])
    bench.device.run(wire.frame(bytes([Message.PING])), 1_980_000)
    assert bench.trace[-1][1] == 80
    bench.device.run(wire.frame(b"\x01LT"), 40_000)  # A greeting is no sign of life.
    assert bench.trace[-1][1] == 0
    with pytest.raises(Interrupted, match="heard nothing"):
        poll(bench.board, 1)
    assert "heard nothing" in NativeBoard(bench.board.port).warnings[0]


def test_a_reset_starts_safe_and_is_noticed(bench):
    bench.board.start([HEAT])
    bench.device.reset()
    assert bench.trace[-1][1] == 0
    with pytest.raises(Interrupted, match="restarted"):
        poll(bench.board, 1)


def test_a_repeated_or_late_command_is_not_obeyed_again(bench):
    run = bench.board.start([HEAT._replace(steps=10)])
    again = wire.frame(struct.pack("<BH2B2f", Message.START, bench.board._sequence, run, 1, 0, 9))
    for _ in range(4):
        bench.board.port.write(again)
        poll(bench.board, 0.6)
    bench.board.stop()
    bench.board.port.write(again)
    poll(bench.board, 1)
    assert len(bench.board.samples) == 10


def test_lost_samples_are_asked_for_again_and_the_clock_may_wrap():
    class Lossy(VirtualPort):
        reads = 0

        def read(self):
            data, self.reads = super().read(), self.reads + 1
            return b"" if self.reads % 7 == 3 else data

    with emulated(CASE, port=Lossy) as (bench, trace):
        bench.rig.board.port.rig.run(b"", 2**32 - 5_000_000)
        bench.rig.arm()
        bench.rig.board.start([HEAT._replace(steps=200)])
        poll(bench.rig.board, 22)
    ticks = np.array([row for row in trace if row[1] == 80])
    assert np.diff(ticks[:, 0]) == pytest.approx(0.1)
    got = [sample.reading for sample in bench.rig.board.samples]
    assert len(got) >= 199
    assert got == pytest.approx(ticks[-len(got) :, 2], rel=1e-6)


def test_a_board_that_restarts_as_its_port_opens_is_waited_for():
    class Booting(VirtualPort):
        def write(self, data):
            if self.now() > 5:
                super().write(data)

        def read(self):
            return b"\xf8boot " * (self.now() < 4) + super().read()

    with emulated(CASE, port=Booting) as (bench, _):
        assert bench.rig.board.identity.limits.output_high == 100


@pytest.mark.parametrize(
    "segments",
    [
        [
            Segment(RunKind.RAMP, 30, setpoint=20),
            Segment(RunKind.PID, 40, setpoint=35),
            Segment(RunKind.PID, 40, setpoint=35, level=-20),
            Segment(RunKind.PID, 40, slot=1, setpoint=20),
        ],
        [
            Segment(RunKind.LISTEN, 5),
            Segment(RunKind.PRBS, 90, hold=3, level=60, other_level=10),
            Segment(RunKind.RELAY, 60, level=70, other_level=5, setpoint=20, hysteresis=1),
            Segment(RunKind.HOLD, 5, level=30),
        ],
        [HEAT._replace(steps=99), HEAT, Segment(RunKind.PID, 30, setpoint=10)],
        [
            Segment(RunKind.PID, 8, setpoint=20),
            FUZZY._replace(kind=RunKind.RAMP, steps=50, setpoint=15),
            FUZZY._replace(steps=70, level=-20),
            Segment(RunKind.PID, 40, slot=1, setpoint=20),
        ],
        [
            HEAT._replace(steps=5),
            FUZZY._replace(setpoint=44),
            Segment(RunKind.PID, 30, setpoint=10),
        ],
    ],
)
def test_the_python_twin_follows_the_c(bench, segments):
    slots = [bench.rig.law.coefficients(gains) for gains in (GAINS, (2, 1, 0, 0, 1, 2))]
    bench.board.load_rules(RULES)
    bench.board.start(segments, slots, (-1, 38))
    poll(bench.board, 20)
    twin = Runner(SKETCH.limits, 0.1, 0.0)
    twin.begin(segments, slots, (-1, 38), RULES)
    for row, sample in enumerate(bench.board.samples):
        assert twin.step(sample.reading, 100 * row) == Fault.NONE
        assert (twin.index, twin.output) == (sample.segment, pytest.approx(sample.output, abs=1e-3))
    assert twin.over


@pytest.mark.parametrize(
    ("fault", "sensor", "highest"),
    [
        (Fault.OUT_OF_RANGE, float, 46),
        (Fault.NOT_FINITE, lambda y: y if y < 10 else math.nan, 11),
        (Fault.NO_ANSWER, lambda y: 3.0, 25),
    ],
)
def test_the_guards_hold_for_rules_too(bench, fault, sensor, highest):
    bench.device.sensor = sensor
    bench.board.load_rules(RULES)
    bench.board.start([FUZZY._replace(setpoint=60)])
    with pytest.raises(Tripped) as trip:
        poll(bench.board, 30)
    assert (trip.value.fault, bench.trace[-1][1]) == (fault, 0)
    assert 9 < np.max(bench.trace, axis=0)[2] < highest


def test_rules_take_over_without_a_bump(bench):
    bench.board.load_rules(RULES)
    bench.board.start([HEAT._replace(steps=5, level=30), FUZZY])
    poll(bench.board, 1)
    outputs = [sample.output for sample in bench.board.samples]
    assert outputs[5] == 30 != outputs[6]


def send_pieces(board, *numbers):
    for number in numbers:
        board._load([RULES.pieces(protocol.PIECE)[number]], RULES_SLOT + number)


def test_rules_never_run_half_loaded(bench):
    board, restart = bench.board, protocol.START.pack(0, 1, 0, 40)
    board.load_rules(RULES)
    board.start([FUZZY])
    board.stop()
    send_pieces(board, *range(14))
    with pytest.raises(PortError, match="refused START"):
        board._command(Message.START, restart)  # The segment that was staged before.
    with pytest.raises(PortError, match="refused SEGMENT"):
        board.start([FUZZY])
    send_pieces(board, 14)
    board.start([FUZZY])

    bench.rig.arm()
    with pytest.raises(PortError, match="refused SEGMENT"):
        board.start([FUZZY])


@pytest.mark.parametrize("numbers", [(1,), (0, 2), (0, 1, 1)])
def test_a_piece_out_of_turn_is_refused(bench, numbers):
    send_pieces(bench.board, *numbers[:-1])
    with pytest.raises(PortError, match="refused GAINS"):
        send_pieces(bench.board, numbers[-1])


def test_rules_cannot_be_overwritten_until_the_run_is_past_them(bench):
    bench.board.load_rules(RULES)
    bench.board.start([HEAT._replace(steps=20), FUZZY._replace(steps=20), HEAT])
    for segment in (0, 1):
        with pytest.raises(PortError, match="refused GAINS"):
            bench.board.load_rules(RULES)
        assert bench.board.samples[-1].segment == segment
        poll(bench.board, 1.1)
    bench.board.load_rules(RULES)


def test_random_sound_frames_never_crash_the_host(bench):
    rng, port = np.random.default_rng(0), bench.board.port
    sizes = {
        0x81: protocol.IDENTITY.size,
        0x82: protocol.STATUS.size,
        0x83: protocol.SAMPLE.size,
        0x84: 3,
    }

    def babble():
        kind = rng.choice(list(sizes))
        return wire.frame(bytes([kind]) + rng.bytes(rng.choice([sizes[kind], rng.integers(40)])))

    port.read, stops = babble, 0
    for _ in range(5000):
        try:
            bench.board.poll()
        except (Interrupted, Tripped):
            stops += 1
            bench.board.forget()
    assert stops > 100
