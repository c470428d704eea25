"""Ranges, and a design against a later log, on machines that share no code with ours."""

import json
from pathlib import Path

import after_logs
import numpy as np
import pytest
from after_logs import Machine, Pid
from msgspec.structs import replace
from support import SHARED, needs_shared, run, write_log

import tuner
from tuner.report.summary import summarise

SAMPLES = Path(__file__).parents[2] / "samples"
HEATER = Machine([1.0], [200.0, 54.0, 1.0], 2.0, 0.5, (0, 255), 100.0, 80.0, 0.05, 0.01)
GUESSED = 1.2, 0.04, 0, 0, 1, 50


def logged(gains, shares=(1, 0.6), gain=1.0, every=1, seed=1):
    return HEATER.log(Pid(*gains, HEATER, every), HEATER.held(shares, 6), seed, gain)


def saved(log, path):
    return write_log(path, list(log.values()), ",".join(log))


def notice(result, code):
    return next((each for each in result.notices if each.code == code), None)


def cells(design):
    return {label: rest for label, *rest in summarise(None, design).table}


@pytest.fixture(scope="module")
def before():
    return logged(GUESSED, seed=0)


@pytest.fixture(scope="module")
def design(before):
    return HEATER.tuned(HEATER.fitted(before))


@pytest.fixture(scope="module")
def after(design):
    return logged(design.controller.gains)


def checked(design, log):
    return tuner.check(HEATER.fitted(log), design=design)


def test_the_true_machines_figures_lie_in_the_ranges_and_a_far_stronger_ones_do_not(design):
    step = design.requirements.step

    def is_inside(gain):
        law, setpoints = Pid(*design.controller.gains, HEATER), np.full(2000, step)
        errors = HEATER.run(law, setpoints, 0, gain)[0] - step
        settling = HEATER.period * (np.flatnonzero(np.abs(errors) > 0.02 * step).max() + 1)
        figures = {
            "settling_time": settling,
            "overshoot_percent": 100 * max(errors.max(), 0) / step,
        }
        return all(design.ranges[k][0] <= v <= design.ranges[k][1] for k, v in figures.items())

    assert is_inside(1.0) and is_inside(1.05) and not is_inside(2.5)
    for name in ("settling_time", "overshoot_percent", "load_peak", "load_recovery", "ms"):
        low, high = design.ranges[name]
        assert low <= getattr(design.metrics, name) < high
    assert design.ranges["settling_time"][1] < 2.5 * design.ranges["settling_time"][0]


def test_a_less_certain_model_has_wider_ranges(before, design):
    model = HEATER.fitted(before)
    unsure = replace(model, uncertainty=replace(model.uncertainty, gain_percent=80.0))
    wider = HEATER.tuned(unsure)
    assert wider.controller == design.controller
    assert np.ptp(wider.ranges["ms"]) > 1.5 * np.ptp(design.ranges["ms"])


def test_gains_that_change_lose_the_ranges_of_the_former_ones(design):
    edited = replace(design, controller=replace(design.controller, kp=2 * design.controller.kp))
    assert "[" in cells(design)["Overshoot"][-1]
    assert "[" not in repr(edited) and not design.with_metrics(design.metrics).ranges


def test_now_is_the_logs_own_overshoot_and_the_headline_has_a_small_step(before, design):
    overshoot = before["reading"][: len(before["reading"]) // 2].max() - HEATER.step
    shown, marked = cells(design)["Overshoot"][0].split()
    assert marked == "(measured)" and float(shown) == pytest.approx(overshoot, abs=0.3)
    headline = summarise(None, design).headline
    assert "as measured now" in headline and "A small step of 10 takes" in headline


def test_gains_that_did_not_run_in_the_log_are_not_given_its_figures(before):
    other = HEATER.tuned(HEATER.fitted(before), current=(3, 0.02, 0))
    assert "measured" not in cells(other)["Overshoot"][0] and other.promise.before is None


def test_your_gains_are_simulated_with_the_anti_windup_that_their_log_shows():
    log = logged((4, 0.25, 0, 0, 1, 1e9), shares=(2, 1))
    model = HEATER.fitted(log, current=(4, 0.25, 0))
    found = HEATER.tuned(model, current=(4, 0.25, 0), from_=0, to=200)
    assert "no anti-windup" in notice(found, "anti-windup").message
    percent = 100 * (log["reading"].max() / 200 - 1)
    assert percent > 15 and found.current.metrics.overshoot_percent == pytest.approx(percent, abs=2)


def test_an_unchanged_machine_is_as_promised(design, after):
    found = checked(design, after)
    assert found.measured.as_predicted is True and found.measured.cause is None
    assert tuner.verdict(found).grade == "good"
    assert [each.label for each in found.before_and_after] == ["after", "promised", "before"]
    assert np.allclose(*(each.measured for each in found.before_and_after[:2]), atol=1.5)


@pytest.mark.parametrize("gain", [0.5, 1.5])
def test_another_gain_is_blamed_on_the_machine_and_named(design, gain):
    found = checked(design, logged(design.controller.gains, gain=gain))
    assert (found.measured.as_predicted, found.measured.cause) == (False, "machine-differs")
    assert notice(found, "machine-differs").fields["gain_factor"] == pytest.approx(gain, rel=0.05)


@pytest.mark.parametrize(
    ("mistake", "words", "fields"),
    [
        (lambda g: {"gains": g, "every": 10}, "every 5 s", {"period_factor": 10}),
        (lambda g: {"gains": g._replace(ki=g.kp / g.ki)}, "Ti", None),
        (
            lambda g: {"gains": (*np.multiply(g.terms, 1 / 2.55), *g[3:])},
            "units",
            {"gain_factor": 0.39},
        ),
        (lambda g: {"gains": g._replace(ki=g.ki / 0.5, kd=g.kd * 0.5)}, "per step", None),
        (lambda g: {"gains": GUESSED}, "from before", {}),
        (lambda g: {"gains": (2, 0.02, 30, *g[3:])}, "about 2, 0.02, 30", None),
    ],
)
def test_a_mistake_in_pasting_is_named(design, mistake, words, fields):
    found = checked(design, logged(**mistake(design.controller.gains)))
    assert (found.measured.as_predicted, found.measured.cause) == (False, "other-gains")
    said = notice(found, "other-gains")
    assert words in said.message and tuner.verdict(found).grade != "good"
    assert fields is None or said.fields == pytest.approx(fields, rel=0.03)


def test_the_log_that_was_tuned_on_or_one_with_no_move_confirms_nothing(before, design):
    assert checked(design, before).measured.as_predicted is None
    standing = {name: column[300:] for name, column in logged(design.controller.gains, [1]).items()}
    found = checked(design, standing)
    assert found.measured.as_predicted is None and notice(found, "shows-too-little")
    assert found.metrics == design.metrics and found.measured.holds


def test_a_log_with_no_drive_is_taken_to_have_run_under_the_design(design, after):
    log = {name: column for name, column in after.items() if name != "drive"}
    model = tuner.fit(log, output="reading", reference="setpoint", design=design)
    assert model.plant.linear().gain == pytest.approx(1, rel=0.05)
    assert tuner.check(model, design=design).measured.as_predicted is True


def test_the_command_fails_a_strict_check_only_on_a_miss_and_draws_the_three(
    design, after, tmp_path
):
    tuner.save(tmp_path, design=design)
    flags = "--design", tmp_path / "design.json", "--strict", "--out", tmp_path
    result = run("check", saved(after, tmp_path / "after.csv"), *flags)
    assert result.exit_code == 0 and "Good. The machine does as promised." in result.stdout
    assert "One move before, as promised and after" in (tmp_path / "check.html").read_text()
    weak = saved(logged(design.controller.gains, gain=0.6), tmp_path / "weak.csv")
    result = run("check", weak, *flags, "--json")
    measured = json.loads(result.stdout)["measured"]
    assert result.exit_code == 1 and measured["as_predicted"] is False
    assert {"overshoot_percent", "settling_time"} <= measured["moves"][0].keys()
    assert run("check", weak, *flags[:2]).exit_code == 0


def test_a_log_that_is_too_poor_to_fit_is_still_measured(tmp_path):
    log = {name: column[300:] for name, column in logged((3, 0, 0, 0, 1, 1), [1]).items()}
    path = saved(log, tmp_path / "standing.csv")
    result = run(
        "check",
        path,
        "--input",
        "drive",
        "--output",
        "reading",
        "--kp",
        3,
        "--json",
        "--out",
        tmp_path,
    )
    found = json.loads(result.stdout)
    assert result.exit_code == 2 and found["verdict"] == "refused" and found["metrics"] is None
    assert found["measured"]["holds"][0]["offset"] == pytest.approx(-25, abs=0.2)
    assert found["measured"]["as_predicted"] is None
    assert "Measured in the log" in (tmp_path / "check.html").read_text()


@pytest.mark.parametrize("names_design", [True, False])
def test_a_second_round_narrows_the_ranges_and_finds_nothing_to_gain(
    before, after, design, names_design
):
    again = HEATER.tuned(HEATER.fitted(before, after), design=design if names_design else None)
    assert tuner.verdict(again).grade == "keep your gains" and again.requirements.goal == "balanced"
    assert again.current.gains == pytest.approx(design.controller.gains.terms, rel=0.05)
    assert np.ptp(again.ranges["ms"]) < 0.8 * np.ptp(design.ranges["ms"])


def test_a_second_round_on_a_machine_that_differs_is_no_bolder(before, design):
    stronger = logged(design.controller.gains, gain=1.5)
    again = tuner.tune(HEATER.fitted(before, stronger), design=design)
    assert "The machine differs" in notice(again, "last-round").message
    assert again.promise.spread.share >= design.promise.spread.share
    true = tuner.check("1.5*exp(-2*s)/(200*s^2+54*s+1)", design=again)
    assert true.metrics.ms < 1.1 * 1.4


def test_a_stored_promise_is_checked_like_a_fresh_one(design, after, tmp_path):
    tuner.save(tmp_path, design=design)
    assert (
        checked(tuner.load(tmp_path / "design.json"), after).measured
        == checked(design, after).measured
    )
    frozen = tuner.load(SAMPLES / "design-promise-format-1.json")
    assert frozen.ranges and frozen.promise.before.moves
    assert checked(frozen, logged(frozen.controller.gains)).measured.as_predicted is True


def test_a_design_from_before_there_were_promises_is_checked_on_its_linear_plant(design, after):
    assert checked(replace(design, promise=None, ranges={}), after).measured.as_predicted is True


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1032, 3))
def test_seeded_pairs_of_logs_get_the_right_cause(seed):
    (machine, _, design), change = after_logs.first_round(seed), after_logs.change_of(seed)
    model = machine.fitted(after_logs.after_log(machine, design, change, seed))
    found = tuner.check(model, design=design)
    assert found.measured.as_predicted is (change == after_logs.UNCHANGED)
    assert after_logs.is_named(change, found.measured, found.notices)


@needs_shared
@pytest.mark.slow
def test_a_second_round_takes_the_integral_from_a_servo_that_hunts():
    logs = [SHARED / "cases" / f"geared_servo{ending}.csv" for ending in ("", "_hunting")]
    loop = {"limits": (-255, 255), "period": 0.001}
    found = tuner.tune(tuner.fit(*logs, **loop), current=(23, 235, 0.48), **loop)
    assert notice(found, "measured-hunting").fields["swing"] == pytest.approx(0.8, abs=0.1)
    assert found.controller.ki == 0 and not found.current.kept


@needs_shared
@pytest.mark.slow
def test_a_printers_log_states_which_gains_ran():
    model = tuner.fit(SHARED / "cases" / "klippy_hot_end.log")
    design = tuner.tune(model)
    assert "(measured)" in cells(design)["Overshoot"][0]
    found = tuner.check(model, design=replace(design, promise=replace(design.promise, logs=[])))
    assert (
        found.measured.cause == "other-gains" and "23.613" in notice(found, "other-gains").message
    )
