"""The real Arduino builds, under simavr."""

import subprocess

import numpy as np
import pytest
from support import needs_uno, random_rules

from firmware_bridge.errors import PortError
from firmware_bridge.link.native import NativeBoard
from firmware_bridge.link.protocol import RULES_SLOT, RunKind, Segment
from hil.emulator import build
from hil.emulator.device import Sensor
from hil.emulator.mcu import host_rig, uno_rig
from hil.emulator.virtual import VirtualPort
from hil.rig import Rig, Settings
from plants.expression import parse_plant
from plants.process import LinearProcess
from tuner.controllers.fuzzy.rig import Rules

pytestmark = needs_uno

HEATER = build.LIBRARY / "examples" / "Heater" / "Heater.ino"
GAINS = [(12.0, 40.0, 0.1, 0.004, 0.9, 0.05), (3.0, 20.0, 0.0, 0.0, 1.0, 0.15)]
SEGMENTS = [
    Segment(RunKind.RAMP, 500, setpoint=30),
    Segment(RunKind.PID, 1500, setpoint=60),
    Segment(RunKind.PID, 1500, setpoint=60, level=-30),
    Segment(RunKind.PID, 1500, slot=1, setpoint=20),
]


def process():
    return LinearProcess(parse_plant("0.4*exp(-0.01*s)/(0.3*s+1)"))


def run_at_500_hz(device):
    rig = Rig(NativeBoard(VirtualPort(device, 0.005)), Settings(0.002, (0, 255), (0, 80), 30))
    rig.start(SEGMENTS, GAINS)
    while rig.board.running:
        rig.board.poll()
    device.close()
    return rig.board


@pytest.mark.slow
def test_the_heater_streams_at_500_hz_and_equals_the_host_build_bit_for_bit():
    sensor, ticks = Sensor(noise=0.3), []

    def read(true):
        ticks.append(uno.process.now_us)
        return 10 + sensor(true)

    uno = uno_rig(process(), read, (0, 255), (-50, 450), HEATER)
    board = run_at_500_hz(uno)
    assert len(board.samples) == len(ticks) == 5000
    assert np.abs(np.array(ticks) - ticks[0] - 2000 * np.arange(5000)).max() < 1500
    assert 255 in [sample.output for sample in board.samples]

    readings = iter(sample.reading for sample in board.samples)
    twin = run_at_500_hz(host_rig(process(), lambda _: next(readings), board.identity))
    assert twin.samples == board.samples


def run_rules(device, rules):
    rig = Rig(NativeBoard(VirtualPort(device, 0.005)), Settings(0.005, (0, 255), (0, 80), 30))
    Rules(GAINS[0], rules).load(rig)
    segments = [part._replace(steps=150, slot=part.slot or RULES_SLOT) for part in SEGMENTS]
    rig.start(segments, GAINS)
    while rig.board.running:
        rig.board.poll()
    device.close()
    return rig.board


@pytest.mark.parametrize("inference", ["sugeno", "mamdani"])
def test_the_largest_rules_run_at_200_hz_and_equal_the_host_build_bit_for_bit(inference):
    rules, sensor = random_rules("pid", inference, 7, (15, 25, 35, 50, 65)), Sensor(noise=0.3)
    sketch = build.LIBRARY / "examples" / "FuzzyHeater" / "FuzzyHeater.ino"
    uno = uno_rig(process(), lambda true: 10 + sensor(true), (0, 255), (-50, 450), sketch)
    board = run_rules(uno, rules)
    assert len({sample.output for sample in board.samples[:450]}) > 30

    readings = iter(sample.reading for sample in board.samples)
    twin = run_rules(host_rig(process(), lambda _: next(readings), board.identity), rules)
    assert twin.samples == board.samples


def test_a_sketch_without_room_for_rules_is_named_and_still_runs_a_pid():
    uno = uno_rig(process(), lambda y: 10 + y, (0, 255), (-50, 450), HEATER)
    rig = Rig(NativeBoard(VirtualPort(uno)), Settings(0.01, (0, 255), (0, 80), 30))
    with pytest.raises(PortError, match="Flash it again"):
        rig.board.check_fuzzy()
    with pytest.raises(PortError, match="refused GAINS"):
        Rules(GAINS[0], random_rules("pid", "sugeno", 3)).load(rig)
    assert uno.process.input == 0
    rig.start(SEGMENTS, GAINS)
    uno.run(b"", 200_000)
    assert uno.process.input > 0


@pytest.mark.parametrize(
    ("name", "flash", "ram"),
    [("Heater", 14_000, 900), ("Motor", 14_000, 900), ("FuzzyHeater", 18_000, 1_300)],
)
def test_the_examples_fit_their_budget(name, flash, ram):
    firmware = build.uno_firmware(build.LIBRARY / "examples" / name / f"{name}.ino")
    text, data, bss = map(int, subprocess.check_output(["avr-size", firmware]).split()[6:9])
    print(name, "flash", text + data, "RAM", data + bss)
    assert text + data <= flash
    assert data + bss <= ram


def test_the_uno_times_out_by_itself_and_restarts_safe():
    uno = uno_rig(process(), lambda y: 10 + y, (0, 255), (-50, 450), HEATER)
    rig = Rig(NativeBoard(VirtualPort(uno)), Settings(0.01, (0, 255), (0, 80), 30))
    for seconds, action in ((2.05, lambda: None), (0.01, uno.reset)):
        rig.arm()
        rig.start([Segment(RunKind.HOLD, 10_000, level=100)])
        uno.run(b"", 20_000)
        assert uno.process.input == 100
        action()
        uno.run(b"", round(1e6 * seconds))
        assert uno.process.input == 0
