"""A motor's cascade, against python-control and against its compiled header on a true motor."""

import re
from functools import cache

import control
import numpy as np
import pytest
from compiled import Header
from machines_in_a_loop import servo
from support import run

import tuner
from firmware_bridge.laws.nested import BRAKING, Servo
from firmware_bridge.laws.terms import Terms
from plants.linear import LinearPlant
from plants.network import Network
from tuner.controllers.nested import motors
from tuner.designs.request.specify import specify
from tuner.ui.forms import index_page

H, VOLTS, AMPS, SPEED = 1e-4, 24, 8, 200
LOOP = {"controller": "cascade", "period": H, "limits": (-VOLTS, VOLTS)}
BOUNDS = {2: (-SPEED, SPEED), 3: (-AMPS, AMPS)}
PERIODS = {1: ("auto", 0.002), 2: ("auto", 0.0005)}
ANGLE = "30*exp(-0.002*s)/(s*(0.2*s+1)); 30*exp(-0.002*s)/((0.2*s+1)*(0.005*s+1))"
TEXT = ["--plant", ANGLE, "--controller", "cascade", "--period", "0.001", "--limits", "-12", "12"]


def motor(inertia=1e-4):
    """From the voltage to the position, the speed and the current."""
    ohms, henries, torque, drag = 1.0, 1e-3, 0.05, 2e-5
    a = [[0, 1, 0], [0, -drag / inertia, torque / inertia], [0, -torque / henries, -ohms / henries]]
    return control.ss(a, [[0], [0], [1 / henries]], np.eye(3), 0)


@cache
def drive():
    return tuner.tune(motor(), delay=H, **LOOP, signal_limits=BOUNDS, loop=PERIODS)


def moved(header, plant, target, steps, read=slice(None), state=(0, 0, 0), load=0.0):
    """The true states under a header, whose voltage takes effect one period late."""
    sampled, states, voltage = control.c2d(plant, H), [np.array(state, float)], 0.0
    header.start(0.0)
    for _ in range(steps):
        (asked,) = header([target], states[-1][read])
        states.append(sampled.A @ states[-1] + sampled.B[:, 0] * voltage)
        states[-1][1] -= H * load
        voltage = asked
    return np.array(states).T


@pytest.mark.parametrize("target", [0.1, -3.0, 40.0])
@pytest.mark.parametrize("inertia", [0.8e-4, 1.2e-4])
def test_a_move_keeps_to_its_bounds_and_brakes_in_time(target, inertia):
    position, speed, current = moved(Header(tuner.export(drive())), motor(inertia), target, 4000)
    assert (position / target).max() < 1.02
    assert np.abs(speed).max() < 1.02 * SPEED and np.abs(current).max() < 1.1 * AMPS
    acceleration = 0.05 * AMPS / inertia
    peak = min(SPEED, np.sqrt(abs(target) * acceleration))
    least = abs(target) / peak + peak / acceleration
    assert H * np.flatnonzero(np.abs(position / target - 1) > 0.02)[-1] < 1.2 * least + 0.025


def test_a_start_in_motion_and_a_load_leave_no_error():
    header = Header(tuner.export(drive()))
    position, *_ = moved(header, motor(), 1.0, 8000, state=(0, 50, 0), load=1000.0)
    assert position[-1] == pytest.approx(1.0, abs=1e-3)


def test_each_inner_loop_is_a_good_loop_by_itself():
    gains = drive().controller
    frequencies = np.geomspace(10, 0.999 * np.pi / H, 2000)
    at = np.exp(1j * H * frequencies)
    _, speed, current = control.c2d(motor(), H)(at)[:, 0] / at
    inner = gains.kp_3 + gains.ki_3 * H / (at - 1)
    outer = (gains.kp_2 + gains.ki_2 * H / (at - 1)) / at**2
    loops = inner * current, outer * inner * speed / (1 + inner * current)
    crossovers = [frequencies[np.abs(each) > 1].max() for each in loops]
    assert max(np.abs(1 / (1 + each)).max() for each in loops) < 1.4
    assert crossovers[0] > 0.15 / H and crossovers[0] / 10 < crossovers[1] < crossovers[0] / 2
    assert not hasattr(gains, "ki_1") and tuner.verdict(drive()).grade == "good"


def test_a_bad_reading_leaves_the_drive_as_it_was():
    header, found = Header(tuner.export(drive())), []
    for bad in ([], [(np.nan, 0, 0), (0, 3e3, 0), (0, 0, np.inf), (500, 0, 0)]):
        header.start(0.0)
        readings = [(0, 0, 0)] * 30 + bad + [(0, 0, 0)] * 30
        found.append([header([0.01], each)[0] for each in readings])
    assert found[1] == [*found[0][:30], 0, 0, 0, 0, *found[0][30:]]


@pytest.mark.slow
def test_a_drive_is_stored_reported_and_checked(tmp_path):
    tuner.save(tmp_path, design=drive())
    stored = tuner.load(tmp_path / "design.json")
    assert stored == drive()
    assert tuner.export(stored) == (tmp_path / "controller.h").read_text()
    report = (tmp_path / "report.html").read_text()
    assert "inner signals" in report and "setpoint from -8 to 8" in report
    same, light = (tuner.check(motor(j), delay=H, design=stored) for j in (1e-4, 1e-5))
    assert same.metrics.ms == pytest.approx(stored.metrics.ms) and not same.unmet
    assert same.requirements.shape == stored.requirements.shape
    assert tuner.verdict(light).grade == "unsafe"
    with pytest.raises(ValueError, match="law of its own"):
        tuner.export(stored, target="simplefoc")


@pytest.mark.slow
@pytest.mark.parametrize("types", [("pi", "pi", "p"), ("pid", "p", "pi"), ("p", "pid", "pid")])
def test_each_loop_takes_the_type_that_is_asked_for(types):
    loops = {at: (terms, H) for at, terms in enumerate(types, 1)}
    design = tuner.tune(motor(), delay=H, **LOOP, signal_limits=BOUNDS, loop=loops)
    gains = {name for name in design.controller.parameters if name[0] == "k"}
    assert gains == {f"k{term}_{at}" for at, terms in enumerate(types, 1) for term in terms}
    position, _, current = moved(Header(tuner.export(design)), motor(), 20.0, 6000)
    assert position.max() < 20.5 and position[-1] == pytest.approx(20, rel=0.01)
    assert np.abs(current).max() < 1.15 * AMPS


@pytest.mark.slow
def test_a_speed_round_a_current_accelerates_at_its_bound_and_holds_a_load():
    design = tuner.tune(motor()[1:, 0], delay=H, **LOOP, signal_limits={2: (-AMPS, AMPS)})
    header = Header(tuner.export(design))
    _, speed, current = moved(header, motor(), 200.0, 2000, slice(1, None), load=500.0)
    assert speed.max() < 204 and speed[-1] == pytest.approx(200, rel=1e-3)
    assert current.max() == pytest.approx(AMPS, rel=0.1)


@pytest.mark.slow
def test_simplefocs_gains_brake_in_time_under_its_velocity_limit():
    job = {"period": 0.001, "limits": (-12, 12), "signal_limits": {"y2": (-100, 150)}}
    header = tuner.export(tuner.tune(ANGLE, controller="cascade", target="simplefoc", **job))
    assert "motor.velocity_limit = CONTROLLER_VELOCITY_LIMIT;" in header
    outer, p, i, most = (
        float(re.search(rf"{name}([\d.]+)f", header)[1])
        for name in ("angle.P = ", "velocity.P = ", "velocity.I = ", r"VELOCITY_LIMIT \(")
    )
    assert most == 100
    for target in (0.1, 5.0, 100.0):  # As FOCMotor::move and PIDController of SimpleFOC 2.4 do it.
        angles, speed, filtered, integral, last, line = [0.0], 0.0, 0.0, 0.0, 0.0, [0.0, 0.0]
        for _ in range(4000):
            error = np.clip(outer * (target - angles[-1]), -most, most) - filtered
            integral, last = np.clip(integral + i * 0.0005 * (error + last), -12, 12), error
            line.append(np.clip(p * error + integral, -12, 12))
            speed += 0.005 * (30 * line.pop(0) - speed)
            filtered += 0.18 * (speed - filtered)
            angles.append(angles[-1] + 0.001 * speed)
        assert max(angles) < 1.03 * target and angles[-1] == pytest.approx(target, rel=0.01)


@pytest.mark.slow
def test_a_process_keeps_its_inner_setpoint_within_bounds_in_absolute_units():
    job = {"period": 0.25, "limits": (0, 100), "operating_input": 40, "step": 10}
    plant = "exp(-s)/((20*s+1)*(2*s+1)); exp(-0.25*s)/(2*s+1)"
    design = tuner.tune(plant, controller="cascade", signal_limits={2: (30, 55)}, **job)
    header, outer, inner, line = Header(tuner.export(design)), [40.0] * 5, [40.0], [40.0]
    header.start(40.0)
    for _ in range(600):
        line.extend(header([50.0], [outer[-4], inner[-1]]))
        inner.append(inner[-1] + 0.1175 * (line.pop(0) - inner[-1]))
        outer.append(outer[-1] + 0.01242 * (inner[-2] - outer[-1]))
    assert 54 < max(inner) < 57.5
    settling = 0.25 * np.flatnonzero(np.abs(np.array(outer) - 50) > 0.2)[-1]
    assert settling == pytest.approx(design.metrics.settling_time, rel=0.15)


def test_the_braking_curve_joins_the_proportional_law_smoothly():
    law = Servo([Terms("p", "_1"), Terms("p", "_2")], [1, 1], (), BRAKING).recording
    errors, fixed = np.linspace(-5, 5, 2001), (1.0, -np.inf, np.inf, 10.0, 1.0, 100.0)
    with np.errstate(invalid="ignore"):
        speeds = law.step(fixed, law.start(fixed, 0.0, 0.0, 0.0), errors, 0.0, 0.0)[0]
    decelerations = np.abs(speeds * np.gradient(speeds, errors))
    assert decelerations == pytest.approx(np.minimum(100 * np.abs(errors), 100), abs=0.6)


def link(zeros, poles, gain):
    return LinearPlant.from_polynomials(gain * np.atleast_1d(np.poly(zeros)), np.poly(poles), 1e-4)


@pytest.mark.parametrize(
    ("position", "speed", "current"),
    [
        (([], [-0.1]), ([0.04], [-0.1]), ([-1 + 2.6j, -1 - 2.6j], [-0.1])),
        (([-0.06], [0, 0]), ([], []), ([-2.5 + 2.7j, -2.5 - 2.7j], [-4])),
        (([], [0]), ([], []), ([-80], [])),  # This one has missed the back EMF.
    ],
)
def test_what_friction_did_to_a_fit_is_taken_out(position, speed, current):
    roots, quick = (position, speed, current), [-80, -800]
    links = tuple((link(np.array(z), [*p, *quick], 1e6),) for z, p in roots)
    if current[0] == [-80]:
        links = (*links[:2], (link([], [-800], 1e6),))
    mended = motors.as_rigid_motor(Network.of("fit", links, rivals=(links,)))
    rigid = link([], [0, *quick], 1e6), link([], quick, 1e6), link([0], quick, 1e6)
    for (found,), true in zip(mended.links, rigid, strict=True):
        for frequency in (0.01, 3.0, 300.0):
            assert found.response(frequency) == pytest.approx(true.response(frequency), rel=1e-6)


@pytest.mark.parametrize(
    ("plant", "terms", "is_drive"),
    [
        (ANGLE, [1, 2], 1),
        ("180/(s*(0.2*s+1)); 30/(0.2*s+1)", [1, 2], 1),
        ("0.02*exp(-s)/(s*(2*s+1)); 1/(2*s+1)", [3, 2], 0),
        ("exp(-3*s)/((400*s+1)*(2*s+1)); exp(-0.5*s)/(2*s+1)", [3, 2], 0),
    ],
    ids=["angle", "degrees and rpm", "level", "vessel"],
)
def test_only_a_position_goes_without_an_integral(plant, terms, is_drive):
    shape = specify(plant, controller="cascade").structure.shape
    assert (shape["terms"], shape["drive"]) == (terms, is_drive)


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--signal-limits y1 -1 1", "Name y2"),
        ("--signal-limits speed -1 1", "Use one of y1, y2"),
        ("--signal-limits y2 5 10", "Widen its --signal-limits"),
        ("--signal-limits y2 1 -1", "lower end first"),
        ("--signal-limits y2 -1 1 --signal-limits 2 -2 2", "twice"),
        ("--loop y1 pd 0.001", "auto"),
        ("--loop y1 p 0.0015", "whole multiple of --period"),
        ("--loop y1 p 0.003 --loop y2 pi 0.002", "the next loop's period"),
        ("--loop y1 p 0.002 --outer-period 0.004", "Leave one out"),
        ("--loop y1 pi 0.001 --target simplefoc", "a P round a PI"),
    ],
)
def test_a_wrong_option_is_refused_with_the_remedy(flags, remedy):
    result = run("tune", *TEXT, *flags.split())
    assert result.exit_code == 2 and remedy in " ".join(result.stderr.split())


def test_the_page_has_a_row_of_boxes_for_each_column():
    assert len(re.findall(r'name="signal_limits"[^>]*data-width="3"', index_page())) == 9


@pytest.mark.slow
def test_moves_stop_in_time_over_a_range_of_inertia():
    job = {"period": H, "limits": (-2, 2), "signal_limits": {2: (-50, 50)}, "controller": "cascade"}
    plant = "k*exp(-0.0005*s)/s^2; k*exp(-0.0005*s)/s"
    design = tuner.tune(plant, parameters={"k": (150, 600)}, **job)
    header = tuner.export(design)
    assert "edited" not in header
    heaviest = control.ss([[0, 1], [0, 0]], [[0], [150]], np.eye(2), 0)
    position, _ = moved(Header(header), heaviest, 15.0, 8000, state=(0, 0))
    assert position.max() < 15.2 and position[-1] == pytest.approx(15, rel=1e-3)


@pytest.mark.slow
def test_with_a_log_a_number_could_mean_two_columns_and_is_refused():
    model = tuner.fit(servo(np.random.default_rng(0)), input="pwm", output=["position", "speed"])
    with pytest.raises(ValueError, match="Use one of position, speed"):
        tuner.tune(model, controller="cascade", signal_limits={2: (-150, 150)}, force=True)
