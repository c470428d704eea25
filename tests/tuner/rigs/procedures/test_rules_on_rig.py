"""Fuzzy designs, and the other designs that ask for more than a native PID's IAE."""

import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace
from rigs import Case, emulated
from support import pi_rules

from firmware_bridge.errors import DeadEnd, RigError
from hil.rig import Settings
from tuner.controllers.fuzzy import rig as fuzzy
from tuner.controllers.fuzzy import schedule
from tuner.rigs.procedures import guided, start
from tuner.rigs.procedures.session import Session
from tuner.rigs.procedures.single import try_once

pytestmark = pytest.mark.slow

HEATER = Case(0.4, [20.0], 3.0, Settings(0.5, (0, 255), (-5, 80), 40))
STRONGER = HEATER._replace(gain=0.6)


@pytest.fixture(scope="module")
def design(brief_fuzzy_search):
    return HEATER.tune(controller="fuzzy-pi", goal="load")


def with_rules(design, rules):
    return replace(design, fuzzy=replace(design.fuzzy, rules=rules))


def scheduled(design, **strengths):
    """At each setpoint, the design's own level with its output multiplied."""
    rules = design.fuzzy.rules
    (level,) = rules.levels
    levels = [
        replace(level, setpoint=float(at[1:]), trim=times * level.trim)
        for at, times in strengths.items()
    ]
    return with_rules(design, replace(rules, levels=levels))


def refined(case, design, stage=fuzzy, session=Session, folder=None, trials=3):
    with emulated(case, folder=folder) as (bench, trace):
        result = stage.refine(
            session(bench, start.first_design(bench.rig, design, 0), trials, None), 0
        )
    return result, np.transpose(trace)


def test_a_trial_runs_the_schedule_without_a_bump_and_as_predicted(design):
    weak_here = scheduled(design, _0=1, _20=0.4, _60=0.4)
    with emulated(HEATER) as (bench, trace):
        result = try_once(bench, weak_here, None)
    (trial,) = result.trials
    outputs, first = trial.run.outputs, trial.run.first
    assert trial.score[:2] == pytest.approx(list(trial.predicted.values())[:2], rel=0.05)
    assert trial.score.load_iae > 1.5 * design.metrics.load_iae
    assert (np.ptp(outputs[first - 3 : first]) < 0.2, trace[-1][1]) == (True, 0)


def test_rules_that_swing_on_their_own_model_never_reach_the_rig(design):
    with emulated(HEATER) as (bench, trace), pytest.raises(RigError, match="come to rest"):
        try_once(bench, with_rules(design, pi_rules(60, 5)), None)
    assert not np.transpose(trace)[1].any()


def test_rules_that_swing_on_the_rig_are_stopped(design):
    with emulated(HEATER._replace(delay=7.0)) as (bench, trace):
        result = try_once(bench, with_rules(design, pi_rules(19, 2)), 300)
    assert "did not die down. Do not use these rules" in result.design.warnings[0]
    assert np.max(trace, axis=0)[2] < 80


def test_sound_rules_are_kept_and_repeated_and_a_resumed_run_ends_alike(design, tmp_path):
    (first, _), (again, (_, drive, _)) = (refined(HEATER, design, folder=tmp_path) for _ in "12")
    assert [trial.candidate.law_data for trial in first.trials[-2:]] == [design.fuzzy.rules] * 2
    assert first.design.fuzzy.rules == design.fuzzy.rules
    assert (again.design, drive.any()) == (first.design, False)


def test_rules_that_are_too_strong_for_the_rig_are_replaced_untried(design):
    result, _ = refined(STRONGER, design)
    assert design.fuzzy.rules not in [trial.candidate.law_data for trial in result.trials]
    assert result.trials[-1].candidate.law_data == result.design.fuzzy.rules
    assert any("These are new" in warning for warning in result.design.warnings)
    assert max(row.kp for row in result.design.fuzzy.equivalents) < 0.8 * max(
        row.kp for row in design.fuzzy.equivalents
    )


@pytest.mark.parametrize(
    ("cost", "verdict"),
    [(1.02, "did as well or better"), (1.3, "has no rules"), (np.inf, "a guard stopped")],
)
def test_it_says_so_when_the_pid_measures_as_good_or_better(design, cost, verdict):
    class Unlucky(Session):
        def run(self, gains, rules=None):
            trial = super().run(gains, rules)
            self.trials[-1] = dataclasses.replace(trial, cost=cost if rules else 1.0)
            return self.trials[-1]

    result, _ = refined(HEATER, design, session=Unlucky)
    assert verdict in result.design.warnings[0]
    assert bool(result.design.fuzzy) == (cost == 1.02)


@pytest.mark.parametrize("strengths", [{"_10": 1, "_40": 1, "_70": 2}, {"_10": 1, "_70": 1}])
def test_a_schedule_is_weakened_only_where_the_trials_were(design, strengths):
    given = scheduled(design, **strengths)
    result, _ = refined(STRONGER, given)
    before, (low, here, high) = given.fuzzy.rules.levels, result.design.fuzzy.rules.levels
    assert (low, here.setpoint, high) == (before[0], 40, before[-1])
    assert here.trim == pytest.approx(before[0].trim / 1.5, rel=0.25)
    assert result.trials[-1].candidate.law_data == result.design.fuzzy.rules
    assert "levels at 10, 70 as they were" in " ".join(result.design.warnings)


def test_a_full_schedule_takes_no_further_level(design):
    rules = scheduled(design, _0=1, _10=1, _20=1, _30=1, _70=1).fuzzy.rules
    with pytest.raises(DeadEnd, match="0, 10, 20, 30, 70"):
        schedule.weakened(rules, 40, schedule.Cut(0.5))


def test_asking_for_the_pid_of_a_fuzzy_design_gives_it_without_the_rules(design):
    with emulated(HEATER) as (bench, _):
        plain = start.first_design(bench.rig, design, 0, controller="pi")
    assert (plain.fuzzy, plain.controller) == (None, design.controller)
    assert plain.metrics == design.fuzzy.pid_metrics


def test_limits_hold_on_the_refitted_model():
    asked = {"controller": "pi", "goal": "load"}
    bold = HEATER._replace(gain=0.3).tune(max_noise_gain=9, **asked)
    limited = replace(bold, requirements=replace(bold.requirements, max_overshoot=2))
    result, _ = refined(HEATER, limited, guided)
    assert HEATER.tune(**asked).metrics.overshoot_percent > 10
    assert result.trials[0].score.overshoot_percent > 3 > result.trials[-1].score.overshoot_percent
    assert result.design.requirements.max_noise_gain == 9


def test_a_design_for_other_firmware_comes_back_native_with_a_warning():
    stored = HEATER.tune(controller="pi", target="arduino-pid")
    result, _ = refined(HEATER, stored, guided, trials=1)
    assert result.design.requirements.target == "native"
    (warning,) = start.left_out(stored, {"controller": "pi"}, on_own_board=True)
    assert "is for arduino-pid, but the board runs the native PID" in str(warning)
