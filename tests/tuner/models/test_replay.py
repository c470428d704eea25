"""Logs with no drive, and the replay of a logged loop. The truth is simulated by bench_rig."""

import json
from dataclasses import replace
from functools import partial

import control
import numpy as np
import pytest
from bench_rig import Gains, Plant, Rig, Sensor
from judge import Judge
from page_client import Client
from real_machines import LIMITS, chamber_runs, peltier_runs
from support import needs_shared, run

import tuner
from plants.forms import STANDARD
from tuner.errors import LogError, NoDriveError
from tuner.logs.read import Reading, read_records
from tuner.models.estimate import Estimate
from tuner.models.families.linear.family import LinearFamily
from tuner.models.family import Fit
from tuner.models.feedback import feedback_in
from tuner.models.limits import BLACK_BOX
from tuner.models.replay.character import comparisons
from tuner.models.replay.closed_loop import logged_loops, replay
from tuner.models.replay.controller import StatedLaw
from tuner.models.replay.drive import with_rebuilt_drive
from tuner.models.request import Request
from tuner.models.starts import Start
from tuner.models.summary.described import described
from tuner.models.summary.model import summarise

pytestmark = pytest.mark.slow

LAG = Plant.of(2, [30], 4)
CALM, RINGING = Gains(1.0, 0.033, 0.0, 0.0), Gains(5.0, 0.2, 0.0, 0.0)


def logged(gains=CALM, levels=(8, 2, 10), plant=LAG, rest=0, limits=(-100, 100), period=1.0):
    rng, rows = np.random.default_rng(1), round(900 / period)
    names, sensor = ("time (s)", "pwm", "temp"), Sensor(0.02, 0)
    rig = Rig(plant, names, limits, (rest, 20), 1, sensor, period, rows)
    setpoint = rig.steps(np.linspace(0.05, 0.7, len(levels)), levels)
    return rig.record(rng, setpoint=setpoint, gains=gains)


def undriven(log):
    return {name: values for name, values in log.columns().items() if name != "pwm"}


def rebuilt(columns, gains, target=None, period=None, limits=None, **reading):
    law = StatedLaw(current=tuple(gains[:3]), target=target, period=period, limits=limits)
    return read_records(columns, Reading(rebuild=partial(with_rebuilt_drive, law), **reading))[0]


def missed(drive, truth):
    return np.sqrt(np.mean((drive - truth) ** 2)) / truth.std()


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    columns, path = undriven(logged()), tmp_path_factory.mktemp("log") / "log.csv"
    np.savetxt(path, np.transpose([*columns.values()]), "%g", ",", header="time,goal,temp")
    path.write_text(path.read_text().removeprefix("# "))
    return path


@pytest.mark.parametrize(
    ("log", "gains"),
    [
        ({}, CALM),
        ({"limits": (0, 100)}, Gains(1.5, 0.0, 0.0, 0.0)),
        ({"plant": Plant.of(-2, [30], 4)}, Gains(-1.0, -0.033, -2.0, 0.2)),
        ({"limits": (0, 30), "levels": (45,)}, Gains(2.0, 0.07, 0.0, 0.0)),
        ({"limits": (0, 30), "levels": (18, -10, 15), "rest": 18}, Gains(2.0, 0.07, 0.0, 0.0)),
    ],
    ids=["pi", "p-only", "reverse", "unknown anti-windup", "unknown integral"],
)
def test_the_rebuilt_drive_is_the_one_that_was_not_logged(log, gains):
    log = logged(gains, **log)
    assert missed(rebuilt(undriven(log), gains, limits=log.rig.limits).input, log.drive) < 0.05


def test_spikes_and_gaps_do_not_reach_the_rebuilt_drive():
    log = logged()
    log.reading[[100, 420]], log.reading[500:505] = -127, np.nan
    kept = np.r_[:250, 270:900]
    drive = rebuilt(undriven(replace(log, kept=kept)), CALM, limits=(-100, 100)).input
    assert missed(drive, log.drive[kept]) < 0.03


@needs_shared
def test_real_drives_are_rebuilt():
    for each in (peltier_runs()[14], chamber_runs()[0], chamber_runs()[3]):
        time, (kp, ki, kd) = each.period * np.arange(len(each.drive)), each.gains
        columns = {"time (s)": time, "setpoint": each.counts(each.setpoint)}
        columns["sensor"] = each.counts(each.reading)
        gains = kp, ki / each.period, kd * each.period
        assert missed(rebuilt(columns, gains, "arduino-pid", limits=LIMITS).input, each.drive) < 0.1


def test_a_loop_that_is_faster_than_its_log_gives_the_true_plant():
    log = replace(logged(period=0.25), kept=slice(5, None, 12))
    model = tuner.fit(undriven(log), current=CALM[:3], period=0.25, limits=(-100, 100))
    found = model.plant.linear().response(0.15)
    truth = 2 * np.exp(-0.6j) / (4.5j + 1)
    assert abs(found / truth - 1) < 0.05


def test_what_is_missing_is_named():
    heat_up = undriven(logged(Gains(3.0, 0.1, 0.0, 0.0), (45,), limits=(0, 30)))
    with pytest.raises(NoDriveError, match="give the gains that ran during the log, as current"):
        tuner.fit(heat_up)
    with pytest.raises(LogError, match="as if it had been cut off"):
        tuner.fit(heat_up, current=(3, 0.1, 0))
    with pytest.raises(LogError, match="would stay at 0 throughout"):
        tuner.fit(heat_up | {"setpoint": np.full(900, 99.0)}, current=(-3, 0, 0), limits=(0, 30))
    with pytest.raises(ValueError, match="shares of full power"):
        tuner.fit(heat_up, current=(3, 0.1, 0), target="esphome")


def test_a_column_that_only_sounds_like_the_drive_can_be_passed_over():
    log = logged()
    columns = undriven(log) | {"input_volts": 12 + np.sin(log.time)}
    assert missed(rebuilt(columns, CALM, input="none").input, log.drive) < 0.01


def test_each_command_takes_a_log_with_no_drive(file, tmp_path):
    law = "--current", *CALM[:3], "--limits", -100, 100
    assert "--current KP KI KD" in run("tune", file).stderr
    fitted = json.loads(run("fit", file, *law, "--json", "--out", tmp_path).stdout)
    assert fitted["parameters"]["gain"] == pytest.approx(2, rel=0.02)
    project = file.with_name("project.toml")
    project.write_text(
        '[plant]\nlog = "log.csv"\n[controller]\ncurrent = [1, 0.033, 0]\nlimits = [-100, 100]'
    )
    sources = (file, *law), (project,), (tmp_path / "model.json",)
    first, *others = (json.loads(run("tune", *each, "--json").stdout) for each in sources)
    assert [each["controller"] for each in others] == [first["controller"]] * 2
    gains, judge = [first["controller"][key] for key in Gains._fields], Judge(*LAG, 1.0)
    assert judge.stable(*gains) and judge.ms(*gains) < 1.5
    checked = json.loads(run("check", file, *law, "--json").stdout)
    assert checked["metrics"]["ms"] == pytest.approx(judge.ms(*CALM), rel=0.02)


def test_the_page_asks_for_the_gains_and_then_fits(file, tmp_path):
    client = Client(tmp_path)
    log, options = client.upload(file.read_bytes()), {"current": CALM[:3], "limits": [-100, 100]}
    assert client.ask("log", log)["result"]["lacks_drive"]
    assert client.ask("log", log, options=options)["result"]["roles"]["input"] == ["rebuilt drive"]
    assert not client.ask("model", log, options=options)["result"]["refusal"]


def estimate_with(log, gain=2.0, delay=4.0, current=None):
    """As if the search had found a lag of 30 s with this gain and delay."""
    records = read_records(log.columns(), Reading())
    family = LinearFamily(STANDARD["fopdt"], (Start.REST,))
    fit = Fit(family, records, np.array([gain, 30.0, delay, 20.0]))
    law = StatedLaw(current=current, period=log.rig.period)
    request = Request(controller=law.controller(records[0]) if current else None)
    found = Estimate.of(
        [fit], request, records, lambda each: replace(described(each), standard=BLACK_BOX)
    )
    return replace(found, feedback=feedback_in(records[0]))


def test_the_replay_is_python_controls_closed_loop():
    log = logged()
    wrong = estimate_with(log, gain=3.0, delay=6.0)
    z = control.tf([1, 0], 1, 1.0)
    loop = (CALM.kp + CALM.ki / (z - 1)) * control.c2d(control.tf(3, [30, 1]), 1.0) / z**6
    expected = control.forced_response(control.feedback(loop), U=log.setpoint - 20).outputs + 20
    (found,) = logged_loops(wrong)
    assert replay(wrong.final, found).replayed == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("gains", "delay", "cause"),
    [
        (CALM, 4.0, None),
        (RINGING, 4.0, None),
        (CALM, 22.0, "its loop rings"),
        (RINGING, 2.0, "its loop is calm, where the log rings"),
    ],
)
def test_a_model_must_have_its_logs_overshoot_and_calm(gains, delay, cause):
    model = summarise(found := estimate_with(logged(gains), delay=delay))
    assert len(comparisons(found)) == 1
    assert cause in model.refusal if cause else model.refusal is None


def test_only_gains_that_give_the_logged_drive_are_replayed():
    slow = replace(logged(Gains(1.0, 0.033, 3.0, 0.3), period=0.25), kept=slice(None, None, 12))
    assert logged_loops(estimate_with(slow, current=(1.0, 0.033, 3.0)))[0].gains.kp == 1
    assert all(loop.gains.kp < 2 for loop in logged_loops(estimate_with(slow, current=(4, 0.1, 0))))


def test_a_fit_notes_its_replay():
    log = logged(Gains(2.0, 0.15, 0.0, 0.0), levels=(8,))
    (fields,) = (each.fields for each in tuner.fit(log.columns()).notices if each.code == "replay")
    overshoot = 100 * (log.reading.max() - 28) / 8
    assert fields["overshoot_percent"] == pytest.approx(overshoot, abs=2)
    assert fields["logged_overshoot_percent"] == pytest.approx(overshoot, abs=2)
    assert fields["miss"] == pytest.approx(0.02, rel=0.3)


def test_a_coolers_positive_gains_are_not_taken_for_a_heaters():
    """Its sketch acts in reverse, and its owner types the gains as the sketch has them."""
    cooler, gains = Plant.of(-0.5, [30], 4), Gains(-12.0, -0.2, 0.0, 0.0)
    log = undriven(logged(gains, (-30, -10, -25), cooler, limits=(0, 100)))
    with pytest.raises(LogError, match="acts the other way"):
        rebuilt(log, np.abs(gains), limits=(0, 100))
    assert rebuilt(log, gains, limits=(0, 100)).warnings == []
    unsaturated = undriven(logged(Gains(-1.0, -0.03, 0.0, 0.0), (-8, -2), cooler, 50, (0, 100)))
    assert "as a cooler's does" in rebuilt(unsaturated, (1.0, 0.03, 0.0)).warnings[-1]
