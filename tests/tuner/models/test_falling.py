"""Logs of machines that fall without their controller, and of stable ones with as many columns."""

import re
from functools import partial

import machines_in_a_loop as machines
import numpy as np
import pytest
import true_plants
from judge import Judge
from reference_data import SHARED
from support import needs_shared, simulate, steps

import tuner
from tuner.models.instability import growth_rate
from tuner.results.model import Uncertainty

CASES = SHARED / "cases"
OPEN_LOOP_ADVICE = re.compile("switch it|in manual|slow ramp")


def growths(log):
    step = log["time (s)"][1]
    return {name: growth_rate(log["pwm"], log[name], step) for name in list(log)[3:]}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("machine", [machines.servo, machines.crane, machines.jacketed_tank])
def test_no_signal_of_a_stable_machine_grows(machine, seed):
    assert set(growths(machine(np.random.default_rng(seed))).values()) == {0}


@pytest.mark.parametrize("seed", range(8))
def test_a_levitators_height_grows_at_its_pole_and_its_current_does_not(seed):
    pole = np.random.default_rng(seed).uniform(25, 45)
    found = growths(machines.levitator(np.random.default_rng(seed)))
    assert (found["height"], found["coil amps"]) == (pytest.approx(pole, rel=0.2), 0)


@pytest.mark.parametrize("seed", range(8))
def test_columns_that_the_drive_does_not_move_do_not_grow(seed):
    rng = np.random.default_rng(seed)
    log = machines.jacketed_tank(rng)
    drive, error, rows = log["pwm"], log["setpoint"] - log["temp"], np.arange(len(log["pwm"]))
    columns = [
        error,
        error.cumsum(),
        np.gradient(error),
        np.roll(drive, -20),
        rng.normal(size=len(rows)).cumsum(),
        np.sin(rows / rng.uniform(5, 200)),
        np.exp(rows / 500),
        rows % 256,
        rows > 900,
        np.ones(len(rows)),
    ]
    assert [growth_rate(drive, column.astype(float), 1.0) for column in columns] == [0] * 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("machine", "output", "named"),
    [
        (partial(machines.cart_pole, drag=0.1), "position", "tilt is unstable"),
        (partial(machines.cart_pole, drag=8), "position", "tilt is unstable"),
        (partial(machines.cart_pole, drag=8), "tilt", "position runs away"),
        (machines.ball_on_beam, "beam angle", "ball runs away"),
        (machines.levitator, "coil amps", "height is unstable"),
    ],
)
def test_one_loop_that_cannot_hold_the_machine_is_refused(machine, output, named):
    model = tuner.fit(machine(np.random.default_rng(11)), input="pwm", output=output)
    assert named in model.refusal
    assert [each.code for each in model.notices].count("refused") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("machine", "output"), [(machines.levitator, "height"), (machines.crane, "position")]
)
def test_one_loop_that_can_hold_the_machine_is_not(machine, output):
    assert tuner.fit(machine(np.random.default_rng(11)), input="pwm", output=output).refusal is None


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("output", [None, "tilt", ["pos", "tilt"]])
def test_no_output_or_controller_topples_the_two_wheeler(output):
    model = tuner.fit(CASES / "two_wheeler.csv", output=output, limits=(-255, 255))
    for controller in ("pid", "pd", "cascade", "smith", "fuzzy", "lead-lag", "multiloop"):
        # The joint model's doubt is near its limit, so that may be refused first.
        with pytest.raises(ValueError, match=r"tilt|too little of the plant") as refusal:
            tuner.tune(model, controller=controller, limits=(-255, 255))
        assert "pid" not in str(refusal.value)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("model", ["auto", "unstable"])
def test_a_balancer_with_one_sensor_is_fitted(model):
    found = tuner.fit(CASES / "balance.csv", model=model)
    assert (found.structure, found.refusal) == ("unstable", None)
    assert found.plant.linear().growth == pytest.approx(50**0.5, rel=0.05)


@pytest.mark.slow
def test_a_stable_plant_that_is_called_unstable_gets_safe_gains():
    log = simulate([1], [20, 1], steps(1, 0), delay_rows=4, noise=0.01)
    gains = tuner.tune(tuner.fit(log, model="unstable"), goal="load").controller.gains[:4]
    judge = Judge([1], [20, 1], 4, 1.0)
    assert judge.stable(*gains)
    assert judge.ms(*gains) < 1.2 * 1.4


@pytest.mark.slow
def test_noise_on_the_drive_does_not_hide_the_loop():
    result = true_plants.run("dithered_levitator", 3)
    assert (result.outcome, result.detail) == ("served", "unstable")


@pytest.mark.slow
def test_a_model_that_misses_its_outputs_instability_is_refused():
    log = machines.ball_on_beam(np.random.default_rng(0))
    refusal = tuner.fit(log, input="pwm", output="ball", model="sopdt").refusal
    assert "ball is unstable" in refusal
    assert not OPEN_LOOP_ADVICE.search(refusal)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dithered", "switched", "logged setpoint"])
def test_a_drive_that_may_be_a_controllers_gets_no_open_loop_experiment(kind):
    rng = np.random.default_rng(0)
    log = {"time": np.arange(480.0), "pwm": steps(1, 0, 1), "temp": rng.normal(size=480).cumsum()}
    log |= {
        "dithered": {"pwm": rng.normal(size=480)},
        "switched": {"pwm": np.repeat(rng.integers(0, 2, 48), 10)},
        "logged setpoint": {"setpoint": np.zeros(480)},
    }[kind]
    model = tuner.fit(log)
    assert "With the controller running" in model.refusal
    assert not OPEN_LOOP_ADVICE.search(" ".join(model.warnings))


@pytest.mark.parametrize(
    ("gain", "phase", "words"),
    [
        (40, 12, "40% in gain and 12° in phase"),
        (246, 20, "a factor of 3.5 in gain and 20° in phase"),
        (3389215, 5000, "more than a factor of 10 in gain and more than 180° in phase"),
    ],
)
def test_a_large_doubt_gets_no_absurd_figure(gain, phase, words):
    assert Uncertainty(1.0, gain, phase).in_words == words
