"""Logs that are fitted together, or that validate each other, must be of one machine."""

import numpy as np
import pytest
from judge import Judge
from reference_data import LOGS, SHARED
from support import needs_shared, simulate, steps

import tuner

CASES = SHARED / "cases"


def log(gain=1.0, lag=20.0, levels=(1, 0), noise=0.005, names=("pwm", "temp"), seed=0):
    columns = simulate([gain], [lag, 1], steps(*levels), delay_rows=4, noise=noise, seed=seed)
    return dict(zip(("time", *names), columns, strict=True))


@needs_shared
@pytest.mark.parametrize(
    ("one", "other", "cause"),
    [
        (CASES / "klippy_hot_end.log", LOGS / "esp32_motor_speed.csv", "only one is a log of"),
        (CASES / "klippy_hot_end.log", CASES / "klippy_bed.log", "the part is"),
        (CASES / "marlin_serial.log", CASES / "klippy_hot_end.log", "the firmware is"),
    ],
)
def test_files_that_name_different_machines_are_refused(one, other, cause):
    with pytest.raises(ValueError, match=f"not of one machine.*{cause}"):
        tuner.fit(one, other)


@pytest.mark.parametrize("output", ["speed", "temp (°F)"])
def test_columns_of_different_signals_are_refused(output):
    with pytest.raises(ValueError, match="not of one machine"):
        tuner.fit(log(names=("pwm", "temp (°C)")), log(names=("pwm", output)))


def test_a_name_may_be_spelt_out_or_left_out():
    logs = log(), log(names=("PWM", "Temperature (°C)"), seed=1), tuple(log(seed=2).values())
    model = tuner.fit(*logs)
    assert (model.parameters["gain"], model.warnings) == (pytest.approx(1, rel=0.01), [])


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "lag"), [(2.5, 20), (-1, 20), (1, 4), (100, 20), (0.2, 60)])
def test_logs_that_no_one_model_explains_are_refused(gain, lag):
    model = tuner.fit(log(), log(gain, lag, levels=(0.5, 1), seed=1))
    assert "No one model explains both" in model.refusal
    with pytest.raises(ValueError, match="force"):
        tuner.tune(model)


@pytest.mark.slow
def test_gains_suit_each_log_of_a_machine_that_changed_a_little():
    model = tuner.fit(log(levels=(3, 0)), log(gain=1.6, levels=(0.5, 0), seed=1))
    gains = tuner.tune(model, goal="load", noise=0).controller.gains[:4]
    assert Judge([1.6], [20, 1], 4, 1.0).ms(*gains) < 1.2 * 1.4


def test_a_model_that_fails_its_validation_is_tuned_on_only_by_force():
    model = tuner.fit(log(), validate=log(gain=2, seed=1))
    assert {each.code for each in model.notices} >= {"refused", "poor-validation"}
    with pytest.raises(ValueError, match="fails on its validation record"):
        tuner.tune(model)
    assert tuner.tune(model, controller="pi", force=True).controller.kp > 0


def test_a_noisy_validation_record_is_no_failure():
    model = tuner.fit(log(), validate=log(noise=0.3, seed=1))
    assert (model.validation.fit_percent < 60, model.refusal) == (True, None)


@pytest.mark.slow
def test_several_loops_are_not_tuned_on_an_output_that_was_refused():
    columns = log(levels=(1, 0, 1))
    columns["flow"] = np.random.default_rng(2).normal(size=len(columns["time"])).cumsum()
    model = tuner.fit(columns, input="pwm", output=["temp", "flow"])
    assert model.refusal is None
    with pytest.raises(ValueError, match=r"not enough\. flow: "):
        tuner.tune(model, controller="cascade")
