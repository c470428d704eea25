"""The rules of the verdict, and the comparison with the gains in use."""

import json
from functools import cache

import numpy as np
import pytest
from judge import Judge
from msgspec.structs import replace
from support import SHARED, export_codes, needs_shared, ordinary_log, run, simulate, steps

import tuner
from tuner.designs.judging.betterment import is_better
from tuner.designs.judging.verdict import judge
from tuner.storage.files import to_json

PLANT = "exp(-s)/(4*s+1)"
SERVO = "2.5*exp(-0.005*s)/(s*(0.06*s+1))"
LOOP = {"period": 0.25, "limits": (-10, 10), "step": 1.0}


@cache
def tuned(**options):
    return tuner.tune(PLANT, **LOOP, **{"controller": "pi", **options})


@pytest.mark.parametrize(
    ("figures", "asked", "grade"),
    [
        ({}, {}, "good"),
        ({"ms": 1.41}, {}, "good"),
        ({"ms": 1.5}, {}, "poor"),
        ({"ms": 3.0}, {}, "poor"),
        ({"ms": 3.01}, {}, "unsafe"),
        ({"ms": 4.2}, {"ms": 5}, "good"),
        ({"ms": 5.1}, {"ms": 5}, "unsafe"),
        ({"rival_ms": [1.5, 2.0]}, {}, "poor"),
        ({"rival_ms": [1.5, 12.0]}, {}, "unsafe"),
        ({"rival_ms": [None]}, {"ms": 100}, "unsafe"),
        ({"overshoot_percent": 85}, {}, "poor"),
        ({"overshoot_percent": 85}, {"max_overshoot": 90}, "good"),
        ({"overshoot_percent": 9}, {"tolerance": 0.005}, "poor"),
        ({"settling_time": None}, {}, "poor"),
        ({"setpoint_steady_error": 0.1}, {}, "poor"),
        ({"setpoint_iae": None}, {}, "unsafe"),
        ({"load_iae": None}, {}, "unsafe"),
    ],
)
def test_the_grade_of_each_kind_of_figure(figures, asked, grade):
    found = judge(replace(tuned().requirements, **asked), replace(tuned().metrics, **figures))
    assert found.grade == grade and bool(found.reasons) == (grade != "good")


def test_random_edits_are_unsafe_just_where_an_independent_ms_is_over_3():
    rng, truth, grades = np.random.default_rng(21), Judge([1], [4, 1], 1, 0.25), set()
    for kp, ki in 10 ** rng.uniform([-0.3, -1], [1, 0.5], (40, 2)):
        design = replace(tuned(), controller=replace(tuned().controller, kp=kp, ki=ki))
        grade, ms = tuner.verdict(design).grade, truth.ms(kp, ki, 0, 0)
        assert (grade == "unsafe") == (ms > 3 or not truth.stable(kp, ki, 0, 0)), (kp, ki, ms)
        assert grade != "good" or ms < 1.43
        grades.add(grade)
    assert grades == {"good", "poor", "unsafe"}


@pytest.mark.parametrize(
    ("goal", "new", "better"),
    [
        ("improve", {}, False),
        ("improve", {"settling_time": 9.8}, False),
        ("improve", {"settling_time": 8}, True),
        ("improve", {"settling_time": 8, "overshoot_percent": 20}, False),
        ("improve", {"settling_time": 12, "overshoot_percent": 1}, True),
        ("improve", {"ms": 1.05, "load_peak": 0.1}, False),
        ("load", {"load_peak": 0.1, "overshoot_percent": 20}, True),
        ("load", {"settling_time": 5}, False),
    ],
)
def test_new_gains_are_better_only_in_what_the_goal_is_about(goal, new, better):
    now = replace(tuned().metrics, settling_time=10, overshoot_percent=10, load_peak=0.3)
    assert is_better(replace(tuned().requirements, goal=goal), replace(now, **new), now) == better


def test_gains_in_use_are_kept_under_any_goal():
    best = tuned(goal="load").controller
    again = tuned(goal="load", current=(0.99 * best.kp, 0.99 * best.ki, 0))
    assert tuner.verdict(again).grade == "keep your gains"
    assert again.controller.kp == pytest.approx(0.99 * best.kp)


def test_gains_in_use_that_the_model_calls_unstable_make_every_design_unsafe():
    for goal in ("improve", "load"):
        with pytest.raises(tuner.InfeasibleError, match="current gains are unstable"):
            tuned(goal=goal, current=(20, 1, 0))
    forced = tuned(current=(20, 1, 0), force=True, pareto=True)
    assert {tuner.verdict(each).grade for each in (forced, forced.pick(1))} == {"unsafe"}


def test_a_pi_that_is_worse_than_the_pid_in_use_is_handed_over_only_when_forced():
    best = tuned(controller="pid", goal="load").controller
    asked = {"goal": "load", "current": (best.kp, best.ki, best.kd)}
    kept, forced = tuned(**asked), tuned(**asked, force=True)
    assert kept.controller.kd == pytest.approx(best.kd) and "edited" not in export_codes(kept)
    assert (forced.controller.kd, tuner.verdict(forced).grade) == (0, "keep your gains")
    with pytest.raises(tuner.InfeasibleError, match="no better than the gains in use"):
        tuner.export(forced)


def test_gains_that_ring_do_not_make_the_new_ones_bold():
    assert 1.8 < tuned(current=(2.6, 0.65, 0)).requirements.ms < 2.5
    assert tuned(current=(5.2, 1, 0)).requirements.ms == 1.4


@pytest.mark.slow
def test_gains_that_another_firmware_makes_worse_than_yours_are_withheld():
    loop = {"period": 0.01, "limits": (-255, 255), "from_": 90, "to": 111, "current": (2, 0, 0)}
    design = tuner.tune(SERVO, max_noise_gain=60, **loop)
    assert tuner.verdict(design).grade == "good"
    with pytest.raises(tuner.InfeasibleError, match=r"Keep your gains.*no better"):
        tuner.export(design, target="arduino-pid")


def test_check_judges_a_design_by_its_own_requirements():
    for design in (tuned(ms=1.8), tuned(current=(3.3, 0.8, 0))):
        checked = tuner.check(PLANT, design=design, step=1.0)
        assert checked.unmet == [] and checked.requirements.ms == design.requirements.ms


def test_an_edit_to_a_file_shows_even_where_no_linear_figure_moves(tmp_path):
    design = tuner.tune("exp(-0.1*s)/(s-1)", limits=(-10, 10), ms=2, load=4, controller="pi")
    stored, path = json.loads(to_json(design)), tmp_path / "design.json"
    path.write_text(json.dumps(stored))
    assert tuner.load(path) == design
    stored["requirements"]["limits"] = [-0.1, 0.1]
    path.write_text(json.dumps(stored))
    path.write_text(to_json(tuner.load(path)))
    assert tuner.verdict(tuner.load(path)).grade == "unsafe"


def test_an_edit_to_the_standard_form_alone_is_not_taken_for_one_to_the_gains():
    design = replace(tuned(), standard_form=replace(tuned().standard_form, K=10))
    with pytest.raises(ValueError, match="only restates the gains"):
        tuner.export(design)


def test_a_servo_whose_neutral_is_not_0_stands_still_under_its_safe_output():
    time, drive, angle = simulate([0.05], [0.1, 1, 0], steps(100, -100, 50, 0), 0.02, noise=0.01)
    model = tuner.fit(time, drive + 1500, angle)
    for limits in (None, (1000, 2000)):
        assert tuner.tune(model, limits=limits).requirements.safe_output == pytest.approx(
            1500, 1e-3
        )


def test_a_front_has_no_point_beyond_an_ms_of_3():
    assert max(point.ms for point in tuned(ms=2.4, pareto=True).front.points) <= 3


def test_requirements_that_conflict_give_the_nearest_gains_only_when_forced():
    with pytest.raises(tuner.InfeasibleError, match="requirements conflict"):
        tuned(max_settling_time=2)
    found = tuner.verdict(tuned(max_settling_time=2, force=True))
    assert found.grade == "poor" and "settling time" in found.reasons[0]


def test_the_note_on_an_assumed_filter_names_no_flag_that_tune_lacks():
    result = run("tune", "--plant", PLANT, "--period", 0.25, "--current", 1, 0.3, 0.2)
    assert "derivative's filter" in result.stderr and "--tf" not in result.stderr


def test_without_limits_a_log_gives_its_drives_range_and_off():
    time, drive, output = ordinary_log()
    design = tuner.tune(tuner.fit(time, drive + 20, output), controller="pi")
    assert (design.requirements.limits, design.requirements.safe_output) == ((0, 70), 0)
    assert tuner.tune(tuner.fit(time, drive + 200, output)).requirements.limits == (200, 250)
    assert "limits-assumed" in [each.code for each in design.notices]
    assert "FLT_MAX" not in tuner.export(design).split("CONTROLLER_OUTPUT_MAX")[1].splitlines()[0]


@pytest.mark.parametrize(
    "needs_full_power",
    [
        {"target": "klipper"},
        {"target": "esphome"},
        {"relay_period": 5},
        {"current_band": (9, 99, 0)},
    ],
)
def test_the_logged_range_is_never_taken_for_full_power(needs_full_power):
    model = tuner.fit(ordinary_log())
    with pytest.raises(ValueError, match="limits"):
        tuner.tune(model, **needs_full_power)
    with pytest.raises(ValueError, match="full power"):
        tuner.export(tuner.tune(model), target="marlin")


def test_limits_that_the_logged_drive_leaves_are_refused():
    with pytest.raises(ValueError, match=r"from 0 to 50, beyond limits=\(0, 1\)"):
        tuner.tune(tuner.fit(ordinary_log()), limits=(0, 1))


def test_limits_in_percent_are_refused_for_a_drive_that_is_a_share():
    time, drive, output = ordinary_log()
    with pytest.raises(ValueError, match="percent or counts"):
        tuner.tune(tuner.fit(time, drive / 100, output), limits=(0, 100))


def test_fixed_point_refuses_a_sensor_that_cannot_read_the_setpoint():
    design = tuner.tune(PLANT, period=0.25, limits=(0, 255), from_=20, to=80, controller="pi")
    with pytest.raises(ValueError, match="setpoint of 80"):
        tuner.export(design, fixed_point=True, sensor_range=(0, 50), sensor_counts=1023)


@pytest.mark.slow
def test_feedforward_for_setpoints_still_works_off_a_load():
    plant, loop = "exp(-0.5*s)/(s+1)^3", {"period": 0.1, "limits": (-5, 5), "goal": "setpoint"}
    plain, ahead = (tuner.tune(plant, feedforward=each, **loop) for each in (False, True))
    assert ahead.metrics.load_recovery < 1.5 * plain.metrics.load_recovery


@pytest.mark.slow
def test_a_converter_overshoots_little_or_says_so_in_its_headline():
    plant = "12*exp(-5e-6*s)/(2.2e-9*s^2+1.4e-5*s+1)"
    loop = {"limits": (0, 1), "period": 5e-6, "goal": "bandwidth", "ms": 2}
    assert tuner.tune(plant, controller="2p2z", **loop).metrics.overshoot_percent < 25
    lively = tuner.tune(plant, controller="3p3z", step=0.5, min_phase_margin=50, **loop)
    assert str(tuner.verdict(lively)).startswith("Poor. The output overshoots")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_widest_loop_crosses_over_no_sooner_than_the_best_against_a_load(seed):
    plant = "12*exp(-7e-6*s)/(2.2e-9*s^2+1.4e-5*s+1)"
    loop = {"controller": "2p2z", "limits": (0, 1), "period": 5e-6, "ms": 2, "seed": seed}
    widest, firmest = (
        tuner.tune(plant, goal=goal, **loop).metrics.crossover for goal in ("bandwidth", "load")
    )
    assert widest >= 0.99 * firmest


def test_a_very_slow_integral_does_not_hide_the_transient_from_the_figures():
    loop = {"period": 0.01, "limits": (-255, 255), "step": 21}
    slow, none = (tuner.check(SERVO, kp=8, ki=ki, **loop).metrics for ki in (0.01, 0))
    assert slow.settling_time == pytest.approx(none.settling_time, rel=0.05)
    assert slow.overshoot_percent == pytest.approx(none.overshoot_percent, rel=0.05)


@cache
def fitted(name):
    return tuner.fit(SHARED / "cases" / name)


@needs_shared
@pytest.mark.slow
def test_a_noisy_thermistor_gets_no_worse_gains():
    design = tuner.tune(fitted("lamp_noise.log"))
    assert tuner.verdict(design).grade == "keep your gains"
    assert "pid_Kp: 22.2\npid_Ki: 1.08\npid_Kd: 114" in tuner.export(design)
    assert not tuner.verdict(tuner.check(fitted("lamp_noise.log"))).withholds
    assert "price of less overshoot" not in " ".join(design.warnings)


@needs_shared
@pytest.mark.slow
def test_a_limit_of_no_overshoot_allows_for_the_sensor():
    design = tuner.tune(fitted("klippy_hot_end.log"), max_overshoot=0)
    assert design.metrics.overshoot_percent / 100 * design.requirements.step < 0.25


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("klippy_hot_end.log --period 2", 1, "current gains are unstable"),
        ("klippy_hot_end.log --limits 0 255", 2, "contradicts the log"),
        ("home_assistant.csv --limits 0 100", 2, "contradicts the log"),
        ("../logs/tclab_three_steps.csv --limits 0 100", 2, "other units"),
        ("oven.csv --limits 0 0.01", 2, "other units"),
        ("two_wheeler.csv --limits -255 255", 2, "tilt"),
        ("stepper_balancer.csv --input output --output angle", 2, "unstable"),
    ],
)
def test_what_once_gave_wrong_lines_to_paste_gives_none(arguments, code, cause, tmp_path):
    name, *flags = arguments.split()
    result = run("tune", SHARED / "cases" / name, *flags, "--out", tmp_path)
    assert (result.exit_code, result.stdout, [*tmp_path.iterdir()]) == (code, "", [])
    assert cause in result.stderr


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "export"),
    [
        ("cases/klippy_hot_end.log", "controller.cfg"),
        ("logs/tclab_three_steps.csv --limits 0 255", "controller.h"),
    ],
)
def test_the_readmes_command_gives_something_to_paste(arguments, export, tmp_path):
    name, *flags = arguments.split()
    result = run("tune", SHARED / name, *flags, "--out", tmp_path)
    assert result.stdout.startswith("Good.") and "What to paste" in result.stdout
    assert (tmp_path / export).exists()


def test_slow_gains_are_not_kept_just_because_the_quickest_overshoot():
    plant, asked = "exp(-0.02*s)/(s*(0.05*s+1))", {"period": 0.005, "controller": "p"}
    quickest = tuner.tune(plant, goal="setpoint", **asked)
    design = tuner.tune(plant, goal="setpoint", current=(0.5, 0, 0), **asked)
    assert quickest.metrics.overshoot_percent > 2.5
    assert tuner.verdict(design).grade == "good" and design.metrics.overshoot_percent <= 2
    assert design.metrics.settling_time < design.current.metrics.settling_time / 10
