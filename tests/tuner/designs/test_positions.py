"""A position loop arrives without overshoot and rests, on a motor that shares no code with ours."""

import math

import control
import numpy as np
import pytest
from compiled import Header
from msgspec.structs import replace
from support import SHARED, needs_shared

import tuner
from firmware_bridge import targets
from firmware_bridge.export.target import Handover

PERIOD, LIMITS, COUNT = 0.002, (-255, 255), 0.09
LOOP = {"period": PERIOD, "limits": LIMITS}


def run_motor(law, setpoints, friction=10.0, dead_band=15.0, load=0.0):
    """The angle, the reading and the drive of a motor that sticks, by Karnopp's model."""
    angle = speed = applied = 0.0
    rows, step = [], PERIOD / 4
    for setpoint in setpoints:
        reading = COUNT * round(angle / COUNT)
        drive = float(np.clip(law(setpoint, reading), *LIMITS))
        rows.append((angle, reading, drive))
        push = math.copysign(max(abs(applied) - dead_band, 0), applied) - load
        for _ in range(4):
            if speed or abs(push) > friction:
                way = math.copysign(1, speed or push)
                speed += step / 0.06 * (2.4 * (push - way * friction) - speed)
                speed = speed if speed * way > 0 else 0.0
            angle += step * speed
        applied = drive
    return np.transpose(rows)


def logged(**motor):
    setpoints = np.repeat([0, 90, 0, 45, -45, 10, 0], 400)
    _, reading, drive = run_motor(lambda r, y: 6 * (r - y), setpoints, **motor)
    time = PERIOD * np.arange(len(drive))
    columns = {"time (s)": time, "setpoint": setpoints, "angle": reading, "pwm": drive}
    return tuner.fit(columns, input="pwm", output="angle", limits=LIMITS)


def errors_after(design, size, **motor):
    header = Header(tuner.export(design))
    header.start(design.requirements.operating_input)
    return run_motor(lambda r, y: header([r], [y])[0], np.full(1000, size), **motor)[0] - size


@pytest.fixture(scope="module")
def model():
    return logged()


@pytest.fixture(scope="module")
def design(model):
    return tuner.tune(model, **LOOP)


@pytest.mark.slow
@pytest.mark.parametrize("friction", [7, 10, 13])
@pytest.mark.parametrize("size", [90, -10, 3])
def test_a_step_of_any_size_arrives_and_rests_though_friction_changes(design, size, friction):
    assert (design.requirements.goal, design.requirements.controller) == ("position", "pd")
    errors = errors_after(design, size, friction=friction)
    assert (np.sign(size) * errors).max() <= max(0.05 * abs(size), 2 * COUNT)
    assert np.abs(errors[250:]).max() <= 2 * COUNT and np.ptp(errors[500:]) < COUNT


@pytest.mark.slow
def test_compensation_is_what_brings_it_within_two_counts(model, design):
    plain = tuner.tune(model, compensation=False, **LOOP)
    assert "tuner_compensated" not in tuner.export(plain) and not plain.requirements.settings
    offsets = [
        max(abs(errors_after(each, size)[-1]) for size in (0.3, 1, 3)) for each in (design, plain)
    ]
    assert offsets[0] <= 2 * COUNT < offsets[1]


@pytest.mark.slow
def test_a_standing_load_keeps_the_integral_and_still_no_overshoot():
    design = tuner.tune(logged(load=40), **LOOP)
    assert design.controller.ki > 0 and design.controller.b < 1
    errors = errors_after(design, 30, load=50)
    assert errors.max() < 0.05 * 30 and np.abs(errors[500:]).max() <= 2 * COUNT


@pytest.mark.slow
def test_the_gains_in_use_are_judged_without_our_compensation(model):
    design = tuner.tune(model, current=(6, 0, 0), **LOOP)
    stopped_at = run_motor(lambda r, y: 6 * (r - y), np.full(1000, design.requirements.step))[0][-1]
    error = abs(stopped_at - design.requirements.step)
    assert design.current.metrics.setpoint_steady_error == pytest.approx(error, abs=0.3)
    assert error > 1 and not design.current.kept


@pytest.mark.slow
def test_a_compensated_design_is_stored_checked_and_says_where_that_is_lost(
    model, design, tmp_path
):
    tuner.save(tmp_path, design=design)
    assert tuner.export(tuner.load(tmp_path / "design.json")) == tuner.export(design)
    checked = tuner.check(model, design=design)
    assert checked.metrics.settling_time == pytest.approx(design.metrics.settling_time, rel=0.05)
    assert "compensation" in {notice.code for notice in design.notices}
    fixed = {"fixed_point": True, "sensor_range": (-180, 180), "sensor_counts": 4095}
    for lost in ({"target": "arduino-pid"}, fixed):
        text = " ".join(tuner.export(design, force=True, **lost).replace(" * ", "").split())
        assert "only the native floating-point header has" in text and "The header adds" not in text


@pytest.mark.parametrize("seed", range(4))
def test_the_compensated_header_is_its_laws_twin(seed):
    rng, sign = np.random.default_rng(seed), (-1) ** seed
    settings = {"dead_band": 14.0, "friction": 6.0 * (seed > 0), "play": 0.3 * (seed > 1)}
    target = targets.load("native", rest_band=0.25, **settings)
    values = (*sign * rng.uniform(0.5, 1, 3) * (20, 50, 0.5), 0.01, 0.7, 0.1)
    law = target.whole.at(0.01, -100.0, 100.0)
    handover = Handover(target.law.at(0.01, -100.0, 100.0), values, 0.0, "controller", ())
    header = Header(target.export(handover))
    origin = float(rng.uniform(-30, 30))
    readings = 5 + np.cumsum(rng.normal(0, 0.1, 300) * (np.arange(300) > 20))
    header.start(origin)
    state = law.start(values, readings[0], origin)
    for at, reading in enumerate(readings):
        setpoint = readings[0] if at < 150 else 9.0
        expected, state = law.step(values, state, setpoint, reading)
        assert header([setpoint], [reading])[0] == pytest.approx(expected, abs=0.02)
        if at == 0:
            assert expected == pytest.approx(origin)  # The start is bumpless.
    assert header([9.0], [math.nan])[0] == 0 and header.fault


def test_a_resting_load_may_drift_by_its_play_before_the_drive_answers():
    target = targets.load("native", friction=6.0, rest_band=0.1, play=0.5)
    values = 20.0, 0.0, 0.5, 0.01, 1.0, 0.1
    handover = Handover(target.law.at(0.01, -100.0, 100.0), values, 0.0, "controller", ())
    header = Header(target.export(handover))
    header.start(0.0)
    readings = np.concatenate([np.linspace(-0.4, 0.8, 121), np.linspace(0.8, 0.3, 51)])
    resting = readings[[abs(header([0.0], [reading])[0]) < 1e-3 for reading in readings]]
    assert (resting[0], resting[-1]) == pytest.approx((-0.1, 0.6), abs=0.011)
    assert np.all(np.diff(resting) > 0)  # Once it is chased, it must come back within 0.1.


@pytest.mark.parametrize(("target", "terms"), [("native", "pid"), ("wpilib", "pd")])
def test_a_linear_position_does_not_overshoot_under_either_law(target, terms):
    plant = control.tf([3], [0.2, 1, 0])
    design = tuner.tune(plant, delay=0.02, period=0.02, limits=(-12, 12), target=target)
    assert design.requirements.controller == terms
    sampled = control.c2d(plant, 0.02) * control.tf([1], [1, 0], 0.02)
    law = design.to_control()
    loop = control.feedback(sampled, -law[0, 1]) * law[0, 0]
    assert control.step_response(loop, 0.02 * np.arange(500)).outputs.max() < 1.05


def test_a_one_way_drive_is_not_taken_for_a_position():
    asked = tuner.tune("0.01*exp(-2*s)/s", limits=(0, 255), operating_input=100).requirements
    assert (asked.goal, asked.controller, asked.ms) == ("balanced", "pid", 1.4)


@needs_shared
@pytest.mark.slow
def test_a_position_round_a_speed_loop_gets_p_alone():
    model = tuner.fit(SHARED / "cases" / "drive_position.csv")
    design = tuner.tune(model)
    assert design.requirements.controller == "p" and design.metrics.overshoot_percent < 2
    assert tuner.tune(replace(model, closed_loop=False)).requirements.controller == "pid"


def test_one_part_of_the_compensation_can_be_turned_off():
    loop = {"period": 0.01, "limits": (-12, 12), "parameters": {"dead_band": 1}}
    design = tuner.tune("1/(s+1)", firmware_settings={"dead_band": 0, "rest_band": 0.01}, **loop)
    assert design.requirements.compensation == {"dead_band": 0, "rest_band": 0.01}
