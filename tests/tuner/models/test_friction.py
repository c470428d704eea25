"""Friction and play: found unasked, never invented, and in the loop that is tuned."""

import numpy as np
import pytest
from grey_box import COULOMB, MASS, METRES_PER_UNIT, NEWTONS_PER_VOLT, VISCOUS
from reference_data import LOGS, SHARED
from scipy.integrate import solve_ivp
from support import needs_shared

import tuner
from plants.friction import Motor
from tuner.designs.request.specify import specify
from tuner.models.families.mechanism.kernel import motion

GAIN, LAG, FRICTION, PERIOD = 3.0, 0.15, 20.0, 0.01
LIMITS = -255, 255


def exact(drive, friction=FRICTION, load=0.0):
    """Position and speed, by the robots' kernel, which solves for each halt exactly."""
    constants = np.array([friction, 1 / GAIN, LAG / GAIN, PERIOD, load, 0.0, 0.0])
    return motion(
        PERIOD * np.arange(len(drive)), np.asarray(drive, float), constants, 0.0, 0.0, 0.0
    )


def logged(signal, seed=0, sign=1, **truth):
    drive = np.repeat([0, 120, 0, -90, 15, 200, -160, 0], 60)
    output = exact(drive, **truth)[["position", "speed"].index(signal)]
    noise = np.random.default_rng(seed).normal(0, 0.002 * np.ptp(output), len(drive))
    return {
        "time (s)": PERIOD * np.arange(len(drive)),
        "drive": drive,
        "measured": sign * output + noise,
    }


def stepped(values, drives, step):
    motor, state, outputs = Motor.of(values, True, step), (0.0,) * 4, []
    for drive in drives:
        state = motor.moved(state, drive)
        outputs.append(float(motor.output(state)))
    return np.array(outputs)


def codes(model):
    return {notice.code for notice in model.notices}


def test_steps_follow_the_exact_motion_and_stick():
    drive = np.repeat([100, 0, 19, -60, 0], 20)
    values = {"gain": GAIN, "time_constant": LAG, "friction": FRICTION}
    ours = stepped(values, np.repeat(drive, 4), PERIOD / 4)[3::4]
    assert ours[:-2] == pytest.approx(exact(drive)[0, 2:], abs=0.01)
    assert not stepped(values, [19.9] * 50, PERIOD).any()


def test_a_load_crosses_its_play_as_two_masses_with_a_stiff_contact_do():
    share, play, step = 0.3, 2.0, 5e-4

    def rates(time, state):
        motor, load, speed, load_speed = state
        gap = motor - load
        overlap = gap - np.clip(gap, -play / 2, play / 2)
        contact = 4e5 * overlap + 600 * (speed - load_speed) if overlap else 0.0
        contact = contact if contact * overlap > 0 else 0.0
        push = (GAIN * (100 if time < 0.1 else -100) - speed) / LAG
        return speed, load_speed, (push - contact) / (1 - share), contact / share

    times = step * np.arange(1, 401)
    truth = solve_ivp(rates, (0, 0.2), np.zeros(4), t_eval=times, max_step=step).y
    for side in (0, 1):
        values = {"gain": GAIN, "time_constant": LAG, "play": play, "load_share": share}
        ours = stepped(values | {"reads_load": side}, np.repeat([100, -100], 200), step)
        assert ours == pytest.approx(truth[side], abs=0.1 * play)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("signal", "sign", "load"), [("position", 1, 0), ("position", -1, 30), ("speed", 1, -8)]
)
def test_friction_is_found_unasked(signal, sign, load):
    model = tuner.fit(logged(signal, sign=sign, load=load))
    found = [model.parameters[name] for name in ("gain", "time_constant", "friction")]
    assert found == pytest.approx([sign * GAIN, LAG, FRICTION], rel=0.05)
    assert model.parameters["load"] == pytest.approx(load, abs=1)
    assert not model.parameters.keys() & {"play", "dead_band", "creep"}
    assert ("friction" in codes(model), model.refusal) == (True, None)


@pytest.mark.slow
@pytest.mark.parametrize("signal", ["position", "speed"])
def test_a_load_that_comes_is_no_friction(signal):
    log = logged(signal, friction=0.0)
    log["drive"] = log["drive"] + 25 * (log["time (s)"] > 2.1)
    assert "friction" not in tuner.fit(log).parameters


@pytest.mark.slow
@pytest.mark.parametrize(("signal", "start", "end"), [("position", 0, 8), ("speed", -100, 150)])
def test_friction_is_in_the_loop_that_is_tuned(signal, start, end):
    model = tuner.fit(logged(signal), logged(signal, 1), validate=logged(signal, 2))
    assert model.validation.fit_percent > 95
    asked = {"limits": LIMITS, "from_": start, "to": end, "noise": 0}
    design = tuner.tune(model, controller="pi" if signal == "speed" else "pid", **asked)
    holding = 0 if signal == "position" else start / GAIN - FRICTION
    assert design.requirements.operating_input == pytest.approx(holding, abs=1)

    # A P controller stops short, by as much as friction takes.
    stalled = tuner.check(model, kp=1.0 if signal == "position" else 0.5, **asked)
    smooth = tuner.check(
        model, kp=1.0 if signal == "position" else 0.5, parameters={"friction": 0}, **asked
    )
    assert stalled.metrics.setpoint_steady_error > smooth.metrics.setpoint_steady_error + 5

    with pytest.raises(ValueError, match="friction is -1"):
        tuner.tune(model, parameters={"friction": -1}, **asked)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("name", ["geared_servo.csv", "geared_servo_hunting.csv"])
def test_the_geared_servo_gives_its_truth_by_name(name):
    model = tuner.fit(SHARED / "cases" / name)
    per_count = 2.5 / 240
    truth = {"gain": np.degrees(per_count / 0.25), "time_constant": 0.015 / 0.25}
    truth |= {"friction": 0.1 / per_count, "dead_band": 15, "play": 0.5}
    assert {key: model.parameters[key] for key in truth} == pytest.approx(truth, rel=0.15)
    assert codes(model) >= {"friction", "play"}


@needs_shared
@pytest.mark.slow
def test_emps_gives_its_published_friction():
    found = tuner.fit(LOGS / "emps_positioning.csv").parameters
    published = (
        NEWTONS_PER_VOLT / VISCOUS / METRES_PER_UNIT,
        MASS / VISCOUS,
        COULOMB / NEWTONS_PER_VOLT,
    )
    ours = found["gain"], found["time_constant"], found["friction"]
    assert ours == pytest.approx(published, rel=0.08)


@pytest.mark.slow
def test_a_series_motor_is_found_and_tuned_on_its_equations():
    def rates(time, state):
        current, speed = state
        volts = 48 * drive[min(int(time / 0.004), len(drive) - 1)]
        return (volts - 0.1 * current - 0.002 * current * speed) / 0.006, (
            0.002 * current**2 - 0.04 * speed
        ) / 0.004

    drive = np.repeat([0, 0.25, 0.5, 0.35], 150)
    time = 0.004 * np.arange(len(drive))
    speed = solve_ivp(rates, (0, time[-1]), [0, 0], t_eval=time, max_step=0.002).y[1]
    noisy = speed + np.random.default_rng(0).normal(0, 0.3, len(speed))
    model = tuner.fit({"time (s)": time, "drive": drive, "measured": noisy})
    assert model.structure == "series-motor"
    assert model.parameters["current_lag"] == pytest.approx(0.06, rel=0.05)
    # The limits are the logged drive's, so the move must end short of the logged one.
    design = tuner.tune(model)
    assert design.cases
    assert 0.8 * speed[440] < design.requirements.move.end < speed[440]
    assert tuner.tune(model, feedforward=True).requirements.move == design.requirements.move
    assert specify(model, feedforward=True, step=50).spec.requirements.step == 50
