"""What moves the output besides the input, and what a log leaves unseen."""

import re

import control
import numpy as np
import pytest
from judge import Judge
from support import simulate, steps

import tuner
from tuner.report.summary import how_sure

pytestmark = pytest.mark.slow

DRIVE = steps(1, 0, 1)
TIME = np.arange(len(DRIVE), dtype=float)


def response(gain, lag, drive, delay_rows=0, noise=0.0):
    return simulate([gain], [lag, 1], drive, delay_rows=delay_rows, noise=noise)[2]


def test_several_signals_give_outputs_by_inputs_with_disturbances_last():
    second, wind = np.roll(DRIVE, 70), 1.0 * (TIME > 250)
    second[:70] = 0
    log = {"t": TIME, "wind": wind, "a": DRIVE, "b": second}
    log["x"] = (
        response(2, 20, DRIVE, 3, 0.01) + response(0.5, 40, second, 6) + response(-1, 8, wind)
    )
    log["y"] = response(-0.4, 30, DRIVE, 5) + response(3, 15, second, 2, 0.01)
    model = tuner.fit(log, input=["a", "b"], output=["x", "y"], disturbance="wind")
    gains = np.array([[2, 0.5, -1], [-0.4, 3, 0]])
    assert model.to_control().dcgain() == pytest.approx(gains, abs=0.02)
    sampled = control.forced_response(model.to_control(period=1.0), TIME, [DRIVE, second, wind])
    assert np.std(sampled.outputs - [log["x"], log["y"]], axis=1).max() < 0.012
    assert "from a to x" in " ".join(tuner.tune(model, controller="pi").notes)


def test_a_column_that_explains_nothing_is_left_alone():
    room = np.random.default_rng(1).normal(size=len(TIME)).cumsum()
    model = tuner.fit({"t": TIME, "u": DRIVE, "y": response(2, 20, DRIVE, 3, 0.01), "room": room})
    assert (model.links, model.warnings) == ([], [])


def test_a_switch_hidden_in_the_response_is_named_and_allowed_for():
    drive, fan = steps(1, rows=450), 1.0 * (TIME >= 38)
    output = response(2, 60, drive, 8, 0.02) + response(-0.5, 60, fan)
    model = tuner.fit({"t": TIME, "pwm": drive, "fan": fan, "temp": output})
    assert "fan switches just as" in " ".join(model.warnings)
    assert max(rival.linear().gain for rival in model.rivals) > 2


def test_a_step_in_a_lost_row_may_have_come_earlier():
    drive = steps(1)
    kept = ~np.isin(np.arange(len(drive)), [30, 31, 32])
    model = tuner.fit(TIME[:180][kept], drive[kept], response(1, 20, drive, 5, 0.003)[kept])
    assert (model.delay, model.refusal) == (pytest.approx(2, abs=0.1), None)
    assert max(rival.delay for rival in model.rivals) == pytest.approx(5, abs=0.1)


def test_a_relays_window_adds_half_its_length_to_the_tuned_loop():
    on = 1.0 * (10 * np.where(TIME < 240, 0.3, 0.7) > TIME % 10) * (TIME >= 20)
    model = tuner.fit(TIME, on, response(80, 100, on, 4, 0.05))
    assert (model.delay, model.relay_period) == (pytest.approx(4, abs=0.2), 10)
    design = tuner.tune(model, limits=(0, 1))
    assert design.plant.delay + design.requirements.relay_delay == pytest.approx(model.delay + 5)


def test_the_advice_for_a_hot_end_at_full_power_stays_within_what_was_logged():
    drive = steps(1, rows=60)
    output = 25 + response(550, 150, drive, 4, 0.1)
    (advice,) = tuner.fit(TIME[:90], drive, output).warnings
    level, highest = re.search(r"between ([\d.]+) and 0.* to ([\d.]+)\.$", advice).groups()
    assert 25 + 550 * float(level) < 1.2 * output.max()
    assert float(highest) == pytest.approx(output.max(), abs=0.1)


def test_the_verdict_is_less_sure_of_a_noisier_log():
    quiet, noisy = (
        tuner.fit(TIME, DRIVE, response(1, 20, DRIVE, 4, noise)).uncertainty
        for noise in (0.005, 0.1)
    )
    assert 0.01 < quiet.frequency < 0.03
    assert 3 * quiet.gain_percent < noisy.gain_percent < 30


def test_a_resonance_below_the_noise_still_limits_the_gains():
    den = np.polymul([200, 1], [1 / 0.15**2, 0.04 / 0.15, 1])
    model = tuner.fit(simulate([1], den, steps(1, rows=1500), delay_rows=1, noise=0.03))
    tuned = tuner.tune(model, goal="load").controller
    assert Judge([1], den, 1, 1.0).stable(tuned.kp, tuned.ki, tuned.kd, tuned.tf)


def test_a_steady_sine_is_refused_but_not_taken_for_a_loop():
    drive = np.sin(np.arange(1200) / 20)
    log = simulate([2], [30, 1], drive, delay_rows=4, noise=0.02)
    model = tuner.fit(log, window=(500, 1200))
    assert "If there was no controller" in model.refusal
    assert "closed-loop" not in [notice.code for notice in model.notices]


def test_a_design_says_how_sure_it_is_at_its_own_crossover():
    model = tuner.fit(TIME, DRIVE, response(1, 20, DRIVE, 4, 0.02))
    design = tuner.tune(model, controller="pi", limits=(-2, 2))
    (hertz,) = re.findall(r"near ([\d.]+) Hz", " ".join(how_sure(model, design)))
    s, gains = 2j * np.pi * float(hertz), design.controller
    assert abs((gains.kp + gains.ki / s) / (20 * s + 1)) == pytest.approx(1, rel=0.1)


def test_a_short_step_leaves_the_gain_open_by_a_factor_and_is_stored(tmp_path):
    drive = steps(1, rows=60)
    model = tuner.fit(TIME[:90], drive, response(500, 150, drive, 4, 3), model="fopdt")
    low, high = model.intervals["gain"]
    assert 0 < 2 * low < high
    tuner.save(tmp_path, model=model, design=tuner.tune(model, limits=(0, 1)))
    assert tuner.load(tmp_path / "model.json") == model
