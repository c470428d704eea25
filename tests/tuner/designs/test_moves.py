"""The user's own move and gains."""

import numpy as np
import pytest
from support import compile_and_run, ordinary_log, run

import tuner

PLANT, LOOP = "0.7*exp(-15*s)/(140*s+1)", {"limits": (0, 100), "period": 1}
MOVE = LOOP | {"from_": 21, "to": 70, "tolerance": 0.5, "operating_input": 0}


def heat_up(c, rows=1500):
    """The native PID on that plant from cold, written out."""
    decay, y, integral, derivative = np.exp(-1 / 140), [21.0], 0.0, 0.0
    drives = [0.0] * 15
    for k in range(rows):
        derivative = (c.tf * derivative - c.kd * (y[k] - y[max(k - 1, 0)])) / (c.tf + 1)
        wanted = c.kp * (c.b * 49 - (y[k] - 21)) + integral + derivative
        drives.append(min(max(wanted, 0), 100))
        integral += c.ki * (70 - y[k]) + min(1, 1 / c.tt) * (drives[-1] - wanted)
        y.append(21 + decay * (y[k] - 21) + 0.7 * (1 - decay) * drives[k])
    return np.array(y), np.array(drives)


def test_a_move_from_cold_saturates_and_is_told_in_the_outputs_units():
    design = tuner.tune(PLANT, **MOVE, goal="improve")
    y, drives = heat_up(design.controller)
    assert np.sum(drives == 100) > 50
    assert design.metrics.settling_time == np.flatnonzero(abs(y - 70) > 0.5)[-1] + 1
    assert y.max() < 70.5
    shown = design.response()
    assert shown.measured == pytest.approx(y[shown.time.astype(int)], abs=1e-3)


def test_from_a_log_the_move_is_the_logged_one_and_a_wider_one_is_flagged():
    model = tuner.fit(ordinary_log())
    move = tuner.tune(model, limits=(0, 100), controller="pi").requirements.move
    assert (move.start, move.end) == pytest.approx((21, 56), abs=0.5)
    wider = tuner.tune(model, limits=(0, 100), controller="pi", to=80)
    assert "beyond-the-log" in [notice.code for notice in wider.notices]


@pytest.mark.slow
def test_poor_gains_are_improved_and_good_ones_kept():
    job = MOVE | {"controller": "pi", "target": "arduino-pid"}
    poor = tuner.tune(PLANT, **job, current=(5, 0.15, 0))
    now, new = poor.current.metrics, poor.metrics
    assert (poor.requirements.goal, poor.current.kept) == ("improve", False)
    assert poor.requirements.ms == pytest.approx(now.ms, abs=2e-3)
    assert new.settling_time < now.settling_time
    assert new.load_peak <= 1.05 * now.load_peak
    good = poor.controller.gains.terms
    again = tuner.tune(PLANT, **job, current=good)
    assert again.current.kept and again.controller.gains.terms == pytest.approx(good)
    assert "keep-gains" in [notice.code for notice in again.notices]


@pytest.mark.slow
def test_on_an_integrating_plant_a_quicker_move_does_not_cost_the_integral():
    job = {"limits": (-12, 12), "period": 0.02, "target": "arduino-pid", "from_": 0, "to": 0.1}
    design = tuner.tune("exp(-0.04*s)/(s*(0.35*s+6))", **job, current=(25, 60, 1))
    assert design.controller.ki > 19


def test_a_band_and_its_times_are_the_same_gains():
    design = tuner.tune(PLANT, **MOVE, current_band=(20, 50, 2))
    assert design.current.gains == pytest.approx((5, 0.1, 10))


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["--from", 21, "--to", 200], "Choose one that the plant can hold"),
        (["--from", 21, "--to", 21], "Change --from or --to"),
        (["--from", 21, "--to", 30, "--step", 3], "Leave --step out"),
        (["--current", 0, 1, 1], "Give a small one"),
        (["--current", 1, 1, 1, "--current-band", 1, 1, 1], "Give the gains in use once"),
        (["--firmware-setting", "smooth_time", 2], "has no setting"),
    ],
)
def test_a_job_that_cannot_be_is_refused_with_the_remedy(flags, remedy):
    result = run("tune", "--plant", PLANT, "--limits", 0, 100, *flags)
    assert (result.exit_code, remedy in result.stderr) == (2, True)


def test_strict_makes_a_missed_requirement_fail():
    command = "check", "--plant", PLANT, "--period", 1, "--kp", 8, "--ki", 0.1
    assert [run(*command, *more).exit_code for more in ([], ["--strict"])] == [0, 1]


def test_the_exported_relay_is_on_for_its_duty_in_the_middle_of_each_window(tmp_path):
    plain, design = (tuner.tune(PLANT, **LOOP, controller="pi", relay_period=w) for w in (0, 10))
    later = tuner.tune("0.7*exp(-20*s)/(140*s+1)", **LOOP, controller="pi")
    assert design.controller.kp == pytest.approx(later.controller.kp, rel=0.01)
    assert design.controller.kp < 0.9 * plain.controller.kp
    source = (
        tuner.export(design)
        + """
        #include <stdio.h>
        int main(void) {
            static controller_relay_t relay;
            for (int k = 0; k < 2400; k++)
                printf("%d\\n", controller_relay(&relay, k < 1600 ? 30.0f : 0.0f, 0.0125f));
        }"""
    )
    windows = compile_and_run(tmp_path, source).reshape(3, 800)
    assert windows.mean(axis=1) == pytest.approx([0.3, 0.3, 0], abs=0.005)
    assert np.flatnonzero(windows[1]).mean() == pytest.approx(400, abs=3)
