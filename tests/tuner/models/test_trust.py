import re

import numpy as np
import pytest
from judge import Judge
from support import ORDINARY, binary_input, ordinary_log, simulate, steps

import tuner


def spoil(rows, value):
    time, drive, output = ordinary_log()
    output[rows] = value(output[rows]) if callable(value) else value
    return time, drive, output


@pytest.mark.parametrize(
    ("rows", "value", "reason"),
    [
        ([5, 300, 301], np.nan, "missing"),
        ([0, 40, 200, 201, 202, 801], lambda y: y + np.array([9, -4, 30, 12, 7, -5]), "spike"),
        (list(range(100, 160)), -127, "error code"),
        (list(range(500, 530)), 45, "error code"),
        (list(range(780, 802)), 0, "error code"),
        (list(range(3, 800, 4)), 85, "error code"),
    ],
)
def test_bad_samples_are_listed_and_do_not_bend_the_fit(rows, value, reason):
    model = tuner.fit(spoil(rows, value))
    assert [(bad.line - 1, bad.reason) for bad in model.records[0].left_out] == [
        (row, reason) for row in rows
    ]
    assert model.parameters == pytest.approx(ORDINARY, rel=0.02)
    assert model.rmse == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize(
    "log",
    [
        simulate([1], [1, 0.4, 1], steps(1, 0), noise=0.001),
        simulate([1], [0.1, 1], steps(1, 0, 1, 0), delay_rows=2),
        simulate([1], [0.8, 1], np.isin(np.arange(300), [50, 51, 170]), noise=0.002),
        [part.round(1) for part in simulate([1], [40, 1], steps(1), delay_rows=3)],
    ],
    ids=["ringing", "instant", "pulses", "coarse sensor"],
)
def test_a_sharp_but_real_response_is_kept(log):
    assert tuner.fit(tuple(log)).records[0].left_out == []


def lag(drive, tau=20, delay_rows=4, noise=0.01):
    return simulate([1], [tau, 1], drive, delay_rows=delay_rows, noise=noise)


def changed(log, drive=lambda u: u, output=lambda y: y):
    return log[0], drive(log[1]), output(log[2])


FLAWED = {
    "Too little excitation": lag(steps(1), noise=0.25),
    "never settled": lag(steps(1), tau=200, noise=0.002),
    "Sampled too slowly": lag(steps(1, 0), tau=0.5),
    "Saturated sensor": changed(lag(steps(1, 0)), output=lambda y: y.clip(max=0.8)),
    "gain changes with level": changed(lag(steps(1, 4, 9, 1)), drive=lambda u: -np.sqrt(u)),
    "before its input": changed(lag(steps(1, 0), delay_rows=0), drive=lambda u: np.roll(u, 6)),
}


@pytest.mark.parametrize("flaw", FLAWED)
def test_each_flaw_gets_its_warning_which_tuning_carries_on(flaw):
    model = tuner.fit(FLAWED[flaw])
    (warning,) = [warning for warning in model.warnings if flaw in warning]
    design = tuner.tune(model, controller="pi", goal="load", force=True)
    assert any(each.startswith(warning) for each in design.warnings)


@pytest.mark.parametrize("seed", range(10))
def test_sound_logs_get_no_warning(seed):
    rng = np.random.default_rng(seed)
    drive = [steps(1), steps(1, 0.3, 0.7), np.append(np.zeros(20), binary_input(600, 20, seed))][
        seed % 3
    ]
    den = np.polymul([rng.uniform(8, 30), 1], [rng.uniform(0.1, 8), 1])
    log = simulate([1], den, drive, delay_rows=seed, noise=rng.uniform(0.002, 0.03), seed=seed)
    step = [1e-4, 0.02][seed % 2]
    assert tuner.fit(changed(log, output=lambda y: step * np.round(y / step))).warnings == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_an_output_that_ignores_the_input_is_refused(seed):
    drive = [steps(1, 0, 1), np.append(np.zeros(30), binary_input(450, 10, seed))][seed % 2]
    noise = np.random.default_rng(seed).normal(size=len(drive))
    model = tuner.fit(np.arange(len(drive)) * 0.5, drive, noise if seed < 2 else noise.cumsum())
    assert re.match("No causal relation|The log does not show which way", model.refusal)
    with pytest.raises(ValueError, match=r"not enough.*force=True"):
        tuner.tune(model)


@pytest.mark.slow
def test_plausible_models_keep_the_gains_safe_on_the_true_plant():
    worst = 0
    for seed in range(8):
        log = simulate([1], [200, 30, 1], steps(1), delay_rows=2, noise=0.04, seed=seed)
        gains = tuner.tune(tuner.fit(log), goal="load", noise=0).controller.gains[:4]
        judge = Judge([1], [200, 30, 1], 2, 1.0)
        assert judge.radius(*gains) < 1
        worst = max(worst, judge.ms(*gains))
    assert worst < 1.75


def test_a_structure_that_the_user_insists_on_is_compared_with_the_best():
    model = tuner.fit(simulate([1], [100, 6, 1], steps(1, 0), noise=0.005), model="fopdt")
    assert model.structure == "fopdt"
    assert "Try model='sopdt'" in " ".join(model.warnings)
    assert "better-model" in [notice.code for notice in model.notices]
    assert max(rival.linear().poles.imag.max() for rival in model.rivals) == pytest.approx(
        0.095, 0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize("drift", [-1.6, 1.6])
def test_a_slight_drift_does_not_replace_the_response(drift):
    time, drive, output = ordinary_log()
    model = tuner.fit(time, drive, output + drift * time / 800)
    assert model.plant.linear().gain == pytest.approx(0.7, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("lead", [2, 4, 20])
@pytest.mark.parametrize("den", [[10, 1], [1000, 300, 30, 1]])
def test_a_single_step_keeps_its_gain_however_short_the_baseline(lead, den):
    model = tuner.fit(simulate([1], den, steps(1)[30 - lead :], delay_rows=5, noise=0.001))
    assert (model.parameters["gain"], model.refusal) == (pytest.approx(1, rel=0.02), None)


@pytest.mark.parametrize(
    ("num", "den"), [([-20, 1], [100, 20, 1]), ([1], np.polymul([30, 1], [25, 0.2, 1]))]
)
def test_inverse_response_and_ringing_are_found_or_named(num, den):
    model = tuner.fit(simulate(num, den, steps(1, 0), delay_rows=2, noise=0.002))
    assert model.structure == "tf"
    assert Judge(num, den, 2, 1.0).ms(*tuner.tune(model, goal="load").controller.gains[:4]) < 1.5


def test_a_frozen_sensor_is_left_out():
    time, drive, output = ordinary_log()
    output[20:120] = output[19]
    assert tuner.fit(time, drive, output).parameters == pytest.approx(ORDINARY, rel=0.05)
