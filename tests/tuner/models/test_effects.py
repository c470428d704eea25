"""The effects of an actuator and of a sensor: fitted, named, and part of the tuned loop."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import true_plants
from bench_rig import Flaws, Gains, Plant, Rig, Sensor
from reference_data import SHARED
from support import needs_shared, simulate

import tuner
from plants.dynamics import Dynamics
from plants.expression import parse_plant
from plants.record import Record
from tuner.models.families.effects.kernels import current_limited, rate_limited
from tuner.models.families.effects.sensor import reading_period, repeated_rows

EFFECTS = {*Flaws._fields[:5], "reading_period", "averaging_window"}
MOTOR = Plant.of(12, [0.25], 0.03)
STAIRS = [30, 90, 150, 220, 120, 0]


def logged(levels=STAIRS, seed=0, plant=MOTOR, rows=1000, load=0.0, **flaws):
    """Time, drive and reading, from a simulator that shares no code with the product."""
    names, sensor = ("time", "drive", "reading"), Sensor(4.0, 0.01)
    rig = Rig(plant, names, (-255, 255), (0, 0), 100, sensor, 0.01, rows, Flaws(**flaws))
    drive = rig.steps((np.arange(len(levels)) + 0.4) / (len(levels) + 0.4), levels)
    log = rig.record(np.random.default_rng(seed), drive, load=load)
    return log.time, log.drive, log.reading


def effects(model):
    return {name: value for name, value in model.parameters.items() if name in EFFECTS}


def record_of(output):
    rows = np.arange(len(output))
    return Record(0.1 * rows, np.ones(len(rows)), output, rows, 0.1)


def test_a_rate_limit_gives_each_rows_mean_however_long_the_row():
    passed = rate_limited(np.array([0.0, 10, 10, 0, 0]), np.array([0.0, 1, 5, 6]), 4.0)
    assert passed == pytest.approx([0, 2, 10 - 6 * 1.5 / 2 / 4, 8, 4])


def test_a_current_limit_agrees_with_an_integration_of_the_motor():
    def passed(speed):
        return np.clip(100, speed - 20, speed + 20)

    def rates(_, x):
        return [(passed(x[1]) - x[0]) / 0.3, (x[0] - x[1]) / 0.05]

    time = np.arange(0, 2, 0.0005)
    exact = scipy.integrate.solve_ivp(rates, (0, 2), [0, 0], t_eval=time, rtol=1e-8).y[1]
    poles, drive = -1 / np.array([0.3, 0.05], complex), np.append(0.0, np.full(len(time), 100))
    found = current_limited(drive, time, 0.0005, 20.0, poles, 0.0)[1:]
    assert found == pytest.approx(passed(exact), abs=0.15)


def test_the_tuned_loops_current_limit_ramps_as_the_machine_does():
    reading = logged([200], rows=300, current_limit=40)[2]
    plant = Dynamics("motor", parse_plant(MOTOR.text(), {}), {"current_limit": 40})
    stepper, _ = plant.stepper(plant.under(0.0), 0.01, 0.0)
    states = [stepper.rest]
    for _ in range(80):
        states.append(stepper.advance(states[-1], 200.0))
    assert states[80][-1] - states[20][-1] == pytest.approx(reading[170] - reading[110], rel=0.04)


@pytest.mark.parametrize("rows", [2, 2.4, 3, 7.5])
def test_a_held_reading_is_found_and_each_is_kept_once(rows):
    readings = np.random.default_rng(0).normal(size=600)
    record = record_of(readings[(np.arange(600) / rows).astype(int)])
    period = reading_period(record)
    assert period == pytest.approx(0.1 * rows, rel=0.02)
    kept = record.output[~repeated_rows(record, period)]
    assert np.array_equal(kept, readings[: len(kept)]) and len(kept) >= 600 / rows - 1


@pytest.mark.parametrize("noise", [0.0, 0.2, 2.0])
def test_a_coarse_sensor_on_a_thermostats_ramps_is_not_held(noise):
    ramps = np.abs(np.arange(6000) % 100 - 50) / 3.5
    assert not reading_period(record_of(np.round(np.random.default_rng(0).normal(ramps, noise))))


@pytest.mark.slow
@pytest.mark.parametrize(
    "flaws",
    [
        {"clamp_high": 135},
        {"rate_limit": 200},
        {"dead_band": 45, "current_limit": 30},
    ],
    ids=lambda flaws: "+".join(flaws),
)
def test_an_actuators_effects_are_named_around_the_small_signal_plant(flaws):
    model = tuner.fit(logged(**flaws))
    assert effects(model) == pytest.approx(flaws, rel=0.03)
    assert model.parameters["gain"] == pytest.approx(12, rel=0.02)
    assert model.parameters["delay"] == pytest.approx(0.03, abs=0.006)
    assert set(flaws) == {name for n in model.notices if n.code == "actuator" for name in n.fields}
    assert all(model.intervals[name][0] < model.intervals[name][1] for name in flaws)


@pytest.mark.slow
def test_an_averaged_reading_is_named():
    assert effects(tuner.fit(logged(averaged_rows=8))) == pytest.approx({"averaging_window": 0.08})


@pytest.mark.slow
def test_a_smooth_bend_is_no_dead_band():
    time, drive, reading = logged([level**2 / 220 for level in STAIRS])
    model = tuner.fit(time, np.sqrt(220 * drive), reading, model="fopdt")
    assert not effects(model)


@pytest.mark.slow
def test_steps_of_one_size_do_not_show_a_rate_limit():
    assert not effects(tuner.fit(logged([150, 0, 150, 0], rate_limit=200), model="sopdt"))


@pytest.mark.slow
def test_a_dead_band_holds_over_two_logs_a_disturbance_and_a_validation():
    def columns(levels, seed):
        fan = 30.0 * (np.arange(1000) % 400 > 270)
        time, drive, reading = logged(levels, seed, load=-fan, dead_band=45)
        return {"time": time, "drive": drive, "fan": fan, "reading": reading}

    first, second, check = map(columns, ([100, 200], [60, -150], [-220, 20, 130]), range(3))
    names = {"input": "drive", "output": "reading", "disturbance": "fan"}
    model = tuner.fit(first, second, validate=check, **names)
    assert effects(model) == pytest.approx({"dead_band": 45}, rel=0.02)
    assert model.links[0][1].plant.linear().gain == pytest.approx(-12, rel=0.03)
    assert model.validation.rmse < 5


@pytest.mark.slow
def test_a_fitted_clamp_is_in_the_loop_and_leaves_the_limits_as_given():
    """A firmware such as ESPHome scales its gains by the limits."""
    model, move = tuner.fit(logged(clamp_high=135)), {"from_": 0, "to": 1500, "limits": (0, 255)}
    design = tuner.tune(model, **move)
    assert design.requirements.limits == (0, 255)
    assert "saturates-sooner" in {notice.code for notice in design.notices}
    response = design.response()
    assert response.output.max() > 200
    quickest = 12 * 135 * (1 - np.exp(-response.time / 0.25))
    assert (response.measured < quickest + 40).all()
    with pytest.raises(ValueError, match="limits"):
        tuner.tune(model, **move | {"to": 1800})


@pytest.mark.slow
def test_a_servos_dead_band_is_found_under_feedback_and_its_load_crosses_it():
    plant = Plant.of(50, [0.1], 0.02, den=(1, 0))
    rig = Rig(plant, ("t", "volts", "angle"), (-12, 12), (0, 0), 4, Sensor(0.1, 0.01), 0.01, 1500)
    setpoint = rig.steps([0.05, 0.3, 0.55, 0.8], [120, 30, 90, 0])
    rig = replace(rig, flaws=Flaws(dead_band=3))
    log = rig.record(np.random.default_rng(0), setpoint=setpoint, gains=Gains(0.08, 0.05))
    model = tuner.fit(log.columns(), time="t", input="volts", output="angle")
    assert effects(model) == pytest.approx({"dead_band": 3}, rel=0.02)
    design = tuner.tune(model, limits=(-12, 12))
    assert design.requirements.load == pytest.approx(2.4 + 3, rel=0.02)
    assert true_plants.measure(plant, design.controller)[0] < 1.68
    with pytest.raises(ValueError, match="may not leave the dead band"):
        tuner.tune(model, limits=(-12, 12), load=2)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth", "named"),
    [
        ("dead_band_stairs", Plant.of(11.5, [0.205, 0.012], 0.015), {"dead_band": 49}),
        ("current_limit", Plant.of(19.3, [0.236, 0.012], 0.011), {"current_limit": 45}),
        ("held_sensor", Plant.of(0.564, [43.3, 2.6], 1.0), {"reading_period": 0.75}),
    ],
)
def test_the_shared_cases_give_their_truth_by_name_and_are_served(name, truth, named):
    model, asked = tuner.fit(SHARED / "cases" / f"{name}.csv"), {"goal": "load", "noise": 0}
    assert effects(model) == pytest.approx(named, rel=0.02)
    assert model.parameters["gain"] == pytest.approx(truth.gain, rel=0.01)
    found = tuner.tune(model, **asked).controller
    best = tuner.tune(truth.text(), period=found.period, **asked).controller
    ms, cost = true_plants.measure(truth, found)
    assert ms <= 1.68 and cost < 2 * true_plants.measure(truth, best)[1]


@pytest.mark.slow
def test_a_fitted_current_limit_slows_the_tuned_loops_step():
    model, asked = tuner.fit(logged(current_limit=30)), {"from_": 0, "to": 2000}
    limited = tuner.tune(model, **asked)
    free = tuner.tune(model, parameters={"current_limit": 1000}, **asked)
    quickest = 2000 / (12 * 30 / 0.28)
    assert free.metrics.settling_time < 0.9 * quickest < limited.metrics.settling_time


@pytest.mark.slow
@pytest.mark.parametrize("levels", [[15, 30, 60, 90, 20, 0], [10, 25, 50, 75, 100, 0]], ids=str)
def test_a_clamp_does_not_reverse_the_sign_of_an_even_staircase(levels):
    drive = np.repeat([0.0, *levels], 150)
    time, _, output = simulate([2], [150, 35, 1], drive.clip(max=35), delay_rows=4, noise=0.1)
    found = tuner.fit(time, drive, output).parameters
    assert (found["gain"], found["clamp_high"]) == pytest.approx((2, 35), rel=0.02)


@pytest.mark.slow
def test_a_long_log_of_a_held_reading_gets_no_mode_at_the_sensors_rate():
    time, drive, reading = logged(rows=9000, held_rows=4, plant=Plant.of(12, [2.5], 0.3))
    wander = np.repeat(np.random.default_rng(1).normal(0, 1, 2250).cumsum(), 4)
    model = tuner.fit(time, drive, reading + wander)
    assert model.parameters["reading_period"] == pytest.approx(0.04)
    assert (model.refusal, model.plant.linear().gain) == (None, pytest.approx(12, rel=0.05))
    assert np.abs(model.plant.linear().poles.imag).max() < 10


@pytest.mark.slow
def test_a_design_for_several_signals_says_that_it_leaves_a_dead_band_out():
    time, drive, speed = logged(dead_band=25)
    log = {"time": time, "pwm": drive, "speed": speed, "position": 0.01 * speed.cumsum()}
    model = tuner.fit(log, input="pwm", output=["position", "speed"])
    design = tuner.tune(model, controller="cascade", limits=(-255, 255), force=True)
    (notice,) = (each for each in design.notices if each.code == "effects-left-out")
    assert "dead_band" in notice.message or "friction" in notice.message
