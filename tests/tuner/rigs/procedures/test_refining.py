import dataclasses
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import rig_tuning
from judge import Judge
from rigs import CASES, Case, emulated

from firmware_bridge.errors import RigError
from hil.rig import Settings
from tuner.rigs.jobs.own import OwnLawJob
from tuner.rigs.procedures import direct, guided, start
from tuner.rigs.procedures.planning import lag_plus_delay
from tuner.rigs.procedures.session import Session, with_controller
from tuner.rigs.procedures.single import try_once
from tuner.rigs.request import RigRequest

pytestmark = pytest.mark.slow

HEATER = Case(0.4, [20.0], 3.0, Settings(0.5, (0, 255), (-5, 80), 40))
PI = {"controller": "pi", "goal": "load"}


def true_ms(case, gains):
    return Judge(*case.polynomials(), case.delay, case.settings.period).ms(*gains[:4])


@pytest.mark.parametrize(
    ("name", "seed"), [("motor with friction", 0), ("integrating", 6), ("resonant", 0)]
)
def test_a_sample_of_the_benchmark(name, seed):
    cost, ms, trials, safe = rig_tuning.run(name, "guided", seed)
    assert cost <= 1.05
    assert ms <= 1.05 * 1.4
    assert (trials <= 15, safe) == (True, True)


@pytest.mark.parametrize("signal", ["step", "prbs", "relay"])
@pytest.mark.parametrize(
    "case",
    [
        HEATER._replace(noise=0.1),
        CASES["integrating"],
        Case(-3.0, [0.05], 0.01, Settings(0.002, (0, 10), (-12, 1), -5)),
    ],
    ids=["heater", "integrating", "negative"],
)
def test_identification_needs_no_knowledge_of_the_plant(case, signal):
    with emulated(case) as (bench, trace):
        job = OwnLawJob(bench, RigRequest(signal=signal))
        model, runs = job.identify()
    _, drive, output = np.transpose(trace)
    assert model.plant.linear().gain == pytest.approx(case.gain, rel=0.03)
    assert model.delay == pytest.approx(case.delay, rel=0.1)
    assert job.logs(runs)["log.csv"].count("\n") == model.records[0].rows_kept + 1
    assert case.settings.safe_range[0] < output.min() < output.max() < case.settings.safe_range[1]
    assert (drive[-1], np.count_nonzero(np.diff(drive)) > 6) == (0, signal != "step")


@pytest.mark.parametrize("controller", ["pid", "pd"])
def test_a_trial_of_a_true_model_is_bumpless_sized_well_and_as_predicted(controller):
    design = HEATER.tune(controller=controller)
    with emulated(HEATER) as (bench, trace):
        result = try_once(bench, design, None)
    (trial,) = result.trials
    outcome, plan = trial.run, trial.run.plan
    assert trial.score[:2] == pytest.approx(list(trial.predicted.values())[:2], rel=0.05)
    assert np.ptp(outcome.outputs[outcome.first - 3 : outcome.first]) < 0.2
    assert (
        3 <= (plan.step_rows + plan.load_rows) * 0.5 / lag_plus_delay(design.plant.linear()) <= 10
    )
    assert np.abs(np.array(outcome.readings) - 40).max() < 20
    assert trace[-1][1] == 0


@pytest.mark.parametrize("delay", [1.5, 0.5])
def test_an_aggressive_start_is_backed_off_with_the_reason(delay):
    with emulated(HEATER) as (bench, trace):
        result = guided.refine(Session(bench, HEATER._replace(delay=delay).tune(**PI), 8, None), 0)
    assert true_ms(HEATER, result.design.controller.gains) <= 1.47
    assert "too aggressive" in result.design.warnings[0]
    assert np.max(trace, axis=0)[2] < 80


def test_a_sound_start_is_kept_and_repeated():
    design = HEATER.tune(**PI)
    with emulated(HEATER) as (bench, _):
        result = guided.refine(Session(bench, design, 15, None), 0)
    assert [trial.gains for trial in result.trials] == [design.controller.gains] * 2
    assert result.design.controller == design.controller


def test_gains_that_measure_worse_than_a_sound_start_are_not_returned():
    design = HEATER._replace(gain=0.6).tune(**PI)

    class Unlucky(Session):
        def run(self, gains):
            trial = super().run(gains)
            self.trials[-1] = dataclasses.replace(
                trial, cost=1.0 if gains == design.controller.gains else 1.2
            )
            return trial

    with emulated(HEATER) as (bench, _):
        result = guided.refine(Unlucky(bench, design, 5, None), 0)
    assert len({trial.gains for trial in result.trials}) > 1
    assert result.design.controller == design.controller


def test_a_setpoint_near_the_safe_ranges_end_is_not_blamed_on_the_gains():
    design = HEATER.tune(**PI)
    near, too_near = (
        HEATER._replace(settings=replace(HEATER.settings, setpoint=r)) for r in (78, 79.9)
    )
    with emulated(near) as (bench, trace):
        result = try_once(bench, design, None)
    assert result.trials[0].score
    assert np.transpose(trace)[2].max() < 80
    with emulated(too_near) as (bench, trace), pytest.raises(RigError, match="too near"):
        try_once(bench, design, None)
    assert not np.transpose(trace)[1].any()


def test_a_resumed_run_repeats_nothing_and_ends_alike(tmp_path):
    design, results, durations = HEATER._replace(gain=0.6).tune(**PI), [], []
    for _ in range(2):
        with emulated(HEATER, folder=tmp_path) as (bench, trace):
            results.append(guided.refine(Session(bench, design, 6, None), 0))
        durations.append(np.count_nonzero(np.transpose(trace)[1]))
    assert results[0].design == results[1].design
    assert durations[0] > durations[1] == 0


@pytest.mark.parametrize("method", ["cacm", "ga"])
def test_a_direct_search_improves_within_its_range_and_says_what_it_did_not_check(method):
    design = HEATER._replace(gain=0.8).tune(**PI)
    with emulated(HEATER) as (bench, _):
        result = direct.search_directly(Session(bench, design, 15, None), method, 2, 0)
    factors = np.array([trial.gains[:2] for trial in result.trials]) / design.controller.gains[:2]
    assert len(result.trials) == 15
    assert np.abs(np.log2(factors[:-1])).max() <= 1 + 1e-9
    assert factors[-1] == pytest.approx(1.5 * factors[-2])
    assert result.trials[-2].cost < 0.9
    assert (result.design.metrics.ms, result.design.warnings[0][:15]) == (None, "Ms is unchecked")


@pytest.mark.parametrize(("name", "seed"), [("resonant", 6), ("noisy", 4), ("long dead time", 2)])
def test_unstable_candidates_keep_within_the_safe_range(name, seed):
    _, ms, trials, safe = rig_tuning.run(name, "ga", seed)
    assert (np.isfinite(ms), trials, safe) == (True, 15, True)


def test_a_growing_oscillation_is_stopped_and_has_no_score():
    design = HEATER.tune(**PI)
    with emulated(HEATER._replace(settings=Settings(0.5, (-900, 900), (-60, 140), 40))) as (
        bench,
        _,
    ):
        design = start.first_design(bench.rig, design, 0)
        session = Session(bench, design, 2, 400)
        session._planner._usual_step = 1
        unstable, sound = (
            session.run((27.0, 1.0, 0, 0, 1, 27)),
            session.run(design.controller.gains),
        )
    assert (unstable.score, unstable.run.reason) == (None, "its oscillation was growing")
    assert sound.run.status == "finished"


@pytest.mark.parametrize("safe_range", [(-5, 80), (-80, 80)])
def test_a_reversed_sensor_stops_early_and_names_the_sign(safe_range):
    design = HEATER.tune(**PI)
    reversed_rig = HEATER._replace(gain=-0.4, settings=Settings(0.5, (0, 255), safe_range, 40))
    with (
        emulated(reversed_rig) as (bench, trace),
        pytest.raises(RigError, match="sign is the opposite"),
    ):
        Session(bench, design, 1, None).run(design.controller.gains)
    assert (trace[-1][0] < 30, trace[-1][1]) == (True, 0)


def test_a_setpoint_out_of_reach_times_out_safely():
    weak = HEATER._replace(gain=0.1)
    with emulated(weak) as (bench, trace), pytest.raises(RigError, match="within reach"):
        try_once(bench, HEATER.tune(**PI), None)
    assert trace[-1][1] == 0


@pytest.mark.parametrize("factor", [6, 10])
def test_far_too_much_gain_is_backed_off_and_not_blamed_on_the_sign(factor):
    with emulated(HEATER._replace(noise=0.05)) as (bench, trace):
        result = guided.refine(
            Session(bench, HEATER._replace(gain=0.4 / factor).tune(), 10, None), 0
        )
    assert true_ms(HEATER, result.design.controller.gains) <= 1.47
    assert np.max(trace, axis=0)[2] < 80


def stick(device, start, end, noise=0.0):
    sound, held, rng = device.sensor, [], np.random.default_rng(0)

    def sensor(true):
        if not start < device.now_us / 1e6 < end:
            return sound(true)
        held.append(true)
        return held[0] + noise * rng.standard_normal()

    device.sensor = sensor


@pytest.mark.parametrize("start", [20, 40, 170])
def test_a_stuck_but_noisy_sensor_is_caught_within_the_safe_range(start):
    with emulated(HEATER._replace(noise=0.2)) as (bench, trace):
        stick(bench.rig.board.port.rig, start, np.inf, noise=0.2)
        session = Session(bench, HEATER.tune(**PI), 3, None)
        with pytest.raises(RigError, match="sensor"):
            for _ in range(3):
                session.run(session.start.controller.gains)
    assert np.max(trace, axis=0)[2] < 80


def test_a_trial_in_which_the_reading_froze_is_tried_again():
    design = HEATER.tune(**PI)
    with emulated(HEATER) as (bench, trace):
        clean = Session(bench, design, 1, None).run(design.controller.gains)
    stepped = trace[clean.run.first - len(clean.run.readings)][0]
    with emulated(HEATER) as (bench, _):
        stick(bench.rig.board.port.rig, stepped + 8, stepped + 12)
        trial = Session(bench, design, 1, None).run(design.controller.gains)
    assert (trial.run.number, trial.score[:2]) == (2, pytest.approx(clean.score[:2], rel=0.05))


def test_identification_waits_for_a_warm_plant_and_gives_up_on_a_dead_one():
    with emulated(HEATER._replace(noise=0.05)) as (bench, trace):
        device = bench.rig.board.port.rig
        device.process._state[0] = 90 / device.process._row[0]
        model, _ = OwnLawJob(bench, RigRequest(signal="step")).identify()
        assert model.parameters["gain"] == pytest.approx(0.4, rel=0.03)
        device.sensor, trace[:] = lambda _: 21.0, []
        with pytest.raises(RigError, match="did not answer"):
            OwnLawJob(bench, RigRequest(signal="step", amplitude=40)).identify()
    assert np.count_nonzero(np.transpose(trace)[1]) * 0.5 < 130


def test_noise_across_the_end_of_the_safe_range_is_named():
    edgy = HEATER._replace(noise=0.1, settings=Settings(0.5, (0, 255), (0, 80), 40))
    with emulated(edgy) as (bench, _), pytest.raises(ValueError, match="Widen the range"):
        try_once(bench, HEATER.tune(**PI), None)


@pytest.mark.parametrize("factor", [1, 3.6])
def test_a_direct_search_hands_over_gains_only_with_a_margin(factor):
    """The search can hardly leave the start, which at the larger factor is only just stable."""
    design = HEATER.tune(**PI)
    kp, ki = (factor * gain for gain in design.controller.gains[:2])
    gains = design.controller.gains._replace(kp=kp, ki=ki)
    judge = Judge(*HEATER.polynomials(), HEATER.delay, HEATER.settings.period)
    has_margin = judge.radius(1.5 * kp, 1.5 * ki, 0, 0) < 1
    assert (judge.radius(kp, ki, 0, 0) < 1, has_margin) == (True, factor == 1)
    refusal = nullcontext() if has_margin else pytest.raises(RigError, match="too little margin")
    with emulated(HEATER) as (bench, _), refusal:
        session = Session(bench, design, 13, None)
        session.start = with_controller(design, gains)
        direct.search_directly(session, "ga", 1.01, 0)
