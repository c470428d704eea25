"""One set of poles for several sensors, and poles that a predictor takes for a load."""

import numpy as np
import pytest
import scipy.signal
import several_sensors
from judge import Judge
from reference_data import SHARED
from support import needs_shared

import tuner

pytestmark = pytest.mark.slow
CASES = SHARED / "cases"


def codes(model):
    return [notice.code for notice in model.notices]


@pytest.mark.parametrize(("name", "seed"), [("cart_pole", 0), ("motor", 2)])
def test_the_state_space_is_the_true_one(name, seed):
    machine, model = several_sensors.fitted(name, seed)
    in_growth, in_response = several_sensors.errors(machine, model)
    assert "shared-poles" in codes(model)
    assert model.to_control().nstates == machine.truth.nstates
    assert in_growth < 0.02
    assert in_response < 0.08
    # Neither machine's second sensor sees the integrator.
    assert [link.plant.linear().integrators for (link,) in model.links] == [1, 0]


def test_outputs_with_more_poles_between_them_than_one_model_holds_stay_apart():
    rng, time = np.random.default_rng(0), 0.01 * np.arange(1000)
    log = {"time": time, "drive": np.repeat(rng.choice([-1.0, 1.0], 100), 10)}
    rates = {"a": 8, "b": 17, "c": 35, "d": 70}
    for name, rate in rates.items():
        mode = [rate**2], [1, 0.4 * rate, rate**2]
        log[name] = rng.normal(scipy.signal.lsim(mode, log["drive"], time, interp=False)[1], 0.01)
    model = tuner.fit(log, input="drive", output=list(rates))
    assert "separate-poles" in codes(model)
    found = np.sort(np.abs(model.to_control().poles()))
    assert found == pytest.approx(np.repeat(list(rates.values()), 2), rel=0.02)


@needs_shared
def test_the_two_wheeler_has_one_unstable_pole():
    model = tuner.fit(CASES / "two_wheeler.csv", output=["tilt", "pos"])
    tilt, position = (link.plant.linear() for (link,) in model.links)
    poles = model.to_control().poles()
    assert (len(poles), np.sum(poles.real > 0)) == (4, 1)
    assert (tilt.integrators, position.integrators) == (0, 1)
    # On held wheels, a mass at height l on wheels of radius r falls at √(g/(l + r)). Those are the
    # position's zeros. The body's own inertia slows that a little, and free wheels quicken it.
    held = np.sqrt(9.81 / (0.1 + 0.04))
    assert np.sort(position.zeros.real) == pytest.approx([-held, held], rel=0.1)
    assert held < tilt.growth == pytest.approx(position.growth)
    assert (tilt.delay, position.delay) == pytest.approx((0.005, 0.005), abs=0.002)
    with pytest.raises(ValueError, match="one loop on tilt cannot hold it"):
        tuner.tune(model, controller="pid")


@needs_shared
def test_a_tilts_setpoint_accelerates_the_two_wheeler():
    model = tuner.fit(CASES / "two_wheeler.csv", input="tilt_setpoint")
    assert model.plant.linear().integrators == 2
    # The logged outer loop held the robot, so it must hold the model too.
    _, goal, position, tilt_goal, *_ = np.loadtxt(
        CASES / "two_wheeler.csv", delimiter=",", skiprows=1, unpack=True
    )
    terms = np.column_stack([goal - position, -np.gradient(position, 0.005)])
    kp, kd = np.linalg.lstsq(terms, tilt_goal)[0]
    plant = model.plant.linear()
    assert Judge(*plant.polynomials, plant.delay, 0.005).stable(kp, 0, kd, 0.05)


@needs_shared
def test_a_balancer_on_steppers_shows_its_pole_and_is_refused_for_its_runaway_wheels():
    model = tuner.fit(CASES / "stepper_balancer.csv", input="output", output="angle")
    assert 1 / model.parameters["growth_time"] == pytest.approx(9, rel=0.02)
    # It falls once the loop's steady gain, ki times the numerator's slope, is under 1.
    assert 1 / abs(model.parameters["numerator_1"]) == pytest.approx(171, rel=0.03)
    assert "output runs away" in model.refusal


def test_a_log_that_is_too_long_for_a_predictor_keeps_its_rows():
    rng, rows = np.random.default_rng(0), 45_000
    drive = np.repeat(np.append(0, rng.choice([10, 30, 50], 29)), rows // 30)
    log, signal = {"time": 0.1 * np.arange(rows), "drive": drive}, drive
    for name, kept in (("inner", 0.98), ("outer", 0.99)):
        signal = scipy.signal.lfilter([0, 1 - kept], [1, -kept], signal)
        wander = scipy.signal.lfilter([0.02], [1, -0.9997], rng.normal(size=rows))
        log[name] = rng.normal(signal + wander, 0.05)
    model = tuner.fit(log, input="drive", output=["inner", "outer"])
    assert model.to_control().dcgain().ravel() == pytest.approx([1, 1], rel=0.05)
