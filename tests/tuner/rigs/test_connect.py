"""Rigs from Python."""

import gc
import threading
import time

import numpy as np
import pytest
from support import Oven

from firmware_bridge.errors import RigError
from tuner.designs import explore
from tuner.designs.tune import tune
from tuner.rigs.connect import connect
from tuner.rigs.emulation import emulate
from tuner.rigs.procedures import direct, planning

RIG = {"period": 0.1, "limits": (0, 255), "safe_range": (-5, 95), "setpoint": 40}


@pytest.mark.slow
def test_a_class_of_ones_own_is_identified_tuned_and_tried(tmp_path):
    oven, points, lines = Oven(), [], []
    with connect(oven, **RIG, out=tmp_path, on_samples=points.extend, say=lines.append) as rig:
        assert rig.identify().parameters["gain"] == pytest.approx(0.4, rel=0.02)
        design = rig.tune(controller="pi", goal="load", trials=2)
        report = (tmp_path / "report.html").read_bytes()
        tried = rig.try_(design)
    assert tried.measured["load_iae"] == pytest.approx(tried.predicted["load_iae"], rel=0.1)
    assert (oven.power, (tmp_path / "report.html").read_bytes()) == (0, report)
    assert [path.name for path in rig.written] == ["trial.html"]
    assert np.diff([point.time for point in points]) == pytest.approx(0.1)
    assert {None, 40} < {point.setpoint for point in points}
    assert lines[-1].startswith("Trial 1 of at most 1")


def test_an_error_in_the_class_leaves_the_drive_off(tmp_path):
    oven = Oven(fails_at=4)
    with pytest.raises(RigError, match=r"Oven\.read raised OSError"):
        connect(oven, **RIG, out=tmp_path).identify()
    assert (oven.core > 1, oven.power) == (True, 0)
    assert '"broken"' in (tmp_path / "journal.jsonl").read_text()


def test_another_thread_stops_a_run(tmp_path):
    heating = threading.Event()

    def on_samples(points):
        if points[-1].output:
            heating.set()

    with emulate("0.4/(400*s+1)", speed=50) as machine:
        rig = connect(machine, **RIG, out=tmp_path, on_samples=on_samples)
        threading.Thread(target=lambda: heating.wait(60) and rig.stop()).start()
        for _ in range(2):
            with pytest.raises(RigError, match="was stopped"):
                rig.identify()
        assert (heating.is_set(), machine.device.process.input) == (True, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"setpoint": 99}, "setpoint.* is not inside safe_range"),
        ({"safe_range": 5}, "Give a pair"),
        ({"board": "reprap"}, "no board 'reprap'"),
        ({"period": None}, "needs period"),
    ],
)
def test_bad_arguments_are_named_as_python_writes_them(tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        connect(Oven(), **RIG | arguments, out=tmp_path).identify()


@pytest.mark.parametrize("command", ["explore", "search"])
def test_nothing_that_may_take_long_leaves_the_loop_unattended(command, tmp_path, monkeypatch):
    """A search or a guard compiles when it is first used, and a full collection stops threads."""

    class AttendedOven(Oven):
        real_time = True

    oven, went_on, powers, thresholds = AttendedOven(), [], [], gc.get_threshold()
    home = explore if command == "explore" else direct
    scaled, responses = home.scaled, planning.responses

    def slow_search(*arguments):
        if oven.power and not went_on:
            then, deadline = oven.time, time.monotonic() + 10
            while oven.time < then + 1 and time.monotonic() < deadline:
                time.sleep(0.001)
            went_on.append((oven.time >= then + 1, gc.get_threshold()[2] > 10**6))
            rig.stop()
        return scaled(*arguments)

    monkeypatch.setattr(home, "scaled", slow_search)
    monkeypatch.setattr(
        planning, "responses", lambda *a: powers.append(oven.power) or responses(*a)
    )
    design = tune("0.4/((4*s+1)*(s+1))", period=0.1, limits=(0, 255), controller="pi")
    with connect(oven, **RIG, out=tmp_path) as rig, pytest.raises(RigError, match="was stopped"):
        rig.explore(design) if command == "explore" else rig.tune(design, optimizer="ga")
    assert (went_on, powers[0], oven.power) == ([(True, True)], 0, 0)
    assert gc.get_threshold() == thresholds
