import control
import numpy as np
import pytest
from bench_rig import Gains, Plant, Rig, Sensor
from judge import Judge
from msgspec.structs import replace

import tuner
from plants.linear import LinearPlant
from tuner.logs.read import Reading, read_records
from tuner.models.families.linear.whitening import Beat, Whitener
from tuner.models.feedback import Feedback, feedback_in

pytestmark = pytest.mark.slow

LAG, RUNAWAY = Plant.of(2, [30], 4), Plant.of(2, (), 2, den=(30, -1))
GAINS = Gains(1.5, 0.03, 1.0, 0.5)


def closed_log(
    plant=LAG, rows=1200, period=1.0, levels=(5, 1, 4, 0), gains=GAINS, load=0.3, at=0.05
):
    rng = np.random.default_rng(0)
    rig = Rig(plant, ("time (s)", "u", "y"), (-50, 50), (0, 0), 1, Sensor(0.03, 0), period, rows)
    setpoint = rig.steps(np.linspace(at, 0.8, len(levels)), levels)
    drive, reading = rig._run(
        rng.normal(0, 0.03, rows), 0, 0, setpoint, rig.wander(rng, load, 100), gains
    )
    return {"time (s)": rig.time, "setpoint": setpoint, "u": drive, "y": reading}


@pytest.mark.parametrize("pole", [-0.2, 0.1])
def test_the_predictor_is_python_controls_kalman_filter(pole):
    """A load that wanders at the input of 1/(s − pole), with its strength set by the load time."""
    period, load_time, rows = 0.002, 0.5, 4000
    system = control.ss([[pole, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    strength = (1 + (pole * load_time) ** 2) / load_time**4
    gain, _, _ = control.lqe(system, strength, 1)
    innovations = control.ss(system.A - gain @ system.C, gain, -system.C, 1)
    time = period * np.arange(rows)
    errors = np.sin(time) * time
    whiten = Whitener(np.array([[pole + 0j]]), np.array([[load_time, 0, 0]]))
    ours = whiten(errors[None, None], Beat.of(time))
    theirs = np.asarray(control.forced_response(innovations, time, errors).outputs)
    assert ours[0, 0] == pytest.approx(theirs, abs=0.01 * np.abs(theirs).max())


def test_a_wandering_load_does_not_bias_the_fit():
    model = tuner.fit(closed_log())
    assert (model.structure, model.warnings, model.calm_loop) == ("fopdt", [], True)
    assert tuple(model.parameters.values())[:3] == pytest.approx((2, 30, 4), rel=0.1)


def test_an_unstable_plant_is_fitted_and_stored(tmp_path):
    model = tuner.fit(closed_log(RUNAWAY))
    assert (model.structure, model.one_step) == ("unstable", True)
    assert model.to_control().poles() == pytest.approx([1 / 30], rel=0.1)
    tuner.save(tmp_path, model=model)
    assert tuner.load(tmp_path / "model.json") == model
    assert "predicts each row" in (tmp_path / "report.html").read_text()


def test_a_stable_structure_does_not_hide_an_unstable_plant():
    model = tuner.fit(closed_log(RUNAWAY), model="fopdt")
    assert any(rival.linear().growth for rival in model.rivals)


def test_an_unstable_model_is_validated_one_step_ahead():
    model = tuner.fit(closed_log(RUNAWAY), validate=closed_log(RUNAWAY, levels=(-3, 2)))
    assert model.validation.rmse == pytest.approx(model.rmse, rel=0.1)


def test_a_resonance_on_the_loads_side_is_not_taken_for_dead_time():
    belt = Plant.of(2, [200], 1, den=(1 / 0.15**2, 0.04 / 0.15, 1))
    model = tuner.fit(closed_log(belt, rows=2500, gains=Gains(0.3, 0.004), load=0))
    assert model.to_control().poles().imag.max() == pytest.approx(0.15, rel=0.02)


def test_a_ball_on_a_beam_is_two_integrators():
    ball = Plant.of(0.002, (), 1, den=(1, 0, 0))
    model = tuner.fit(closed_log(ball, gains=Gains(1, 0.005, 35, 2), load=0))
    assert (model.plant.linear().integrators, model.refusal) == (2, None)
    assert model.parameters["gain"] == pytest.approx(0.002, rel=0.02)


@pytest.mark.parametrize("start", ["auto", "rest"])
def test_a_loop_that_is_switched_on_at_the_first_row(start):
    model = tuner.fit(closed_log(rows=400, levels=[80], load=0, at=0), start=start)
    assert tuple(model.parameters.values())[:3] == pytest.approx((2, 30, 4), rel=0.05)


def test_a_controller_that_outruns_its_log_gets_half_a_row_more_dead_time():
    fast = closed_log(rows=6000, period=0.2)
    model = tuner.fit({name: values[::10] for name, values in fast.items()})
    assert max(rival.delay for rival in model.rivals) >= max(model.delay + 1, 4)


def test_a_long_log_is_shortened_but_keeps_its_period():
    model = tuner.fit(closed_log(rows=80_000, period=0.02))
    assert model.period == pytest.approx(0.02)
    assert any("a row every 0.0" in note for note in model.notes)
    assert tuple(model.parameters.values())[:3] == pytest.approx((2, 30, 4), rel=0.1)


def test_the_logged_controller_rules_out_just_the_plants_on_which_it_is_unstable():
    (record,) = read_records(closed_log(), Reading())
    loop, rng, verdicts = feedback_in(record), np.random.default_rng(0), []
    for _ in range(25):
        den = [rng.uniform(5, 40), rng.choice([1, 1, -1])]
        num, delay = [rng.choice([1, 1, 1, -1]) * 10 ** rng.uniform(-0.7, 1)], rng.uniform(3, 12)
        judge = Judge(num, den, delay, 1.0)
        stable = {judge.stable(*(k * np.array(GAINS[:3])), GAINS.tf) for k in (0.6, 1, 1.6)}
        if len(stable) == 1:
            verdicts.append(loop.rules_out(LinearPlant.from_polynomials(num, den, delay)))
            assert {not verdicts[-1]} == stable
    assert 3 < sum(verdicts) < len(verdicts) - 3


def test_a_model_that_its_own_loop_rules_out_is_refused(monkeypatch):
    monkeypatch.setattr(Feedback, "rules_out", lambda loop, plant: True)
    found = tuner.verdict(tuner.check(tuner.fit(closed_log(load=0)), kp=1.5, ki=0.03))
    assert found.grade == "refused" and "cannot explain its own log" in str(found)


def test_check_doubts_the_model_before_the_gains_of_a_calm_loop():
    model = tuner.fit(closed_log())
    doubts = [
        any("the model is wrong" in text for text in tuner.check(m, kp=20, ki=0.1).warnings)
        for m in (model, replace(model, calm_loop=False))
    ]
    assert doubts == [True, False]


def test_the_frequency_response_is_taken_against_the_setpoint():
    found = tuner.fit(closed_log(levels=np.resize([5, -5, 3, -4], 24))).frequency_response
    sure = (np.array(found.coherence) > 0.97) & (np.array(found.frequency) > 0.005)
    s = 2j * np.pi * np.array(found.frequency)[sure]
    logged = (found.gain * np.exp(1j * np.radians(found.phase)))[sure]
    assert sure.sum() > 4
    assert logged == pytest.approx(2 * np.exp(-4 * s) / (30 * s + 1), rel=0.2)


def test_closed_loops_of_two_machines_are_refused():
    stronger = closed_log(levels=(-3, 2, 0))
    stronger["u"] = stronger["u"] / 4
    assert "No one model explains both" in tuner.fit(closed_log(), stronger).refusal


def test_closed_loops_of_one_machine_are_not():
    assert tuner.fit(closed_log(), closed_log(levels=(-3, 2, 0))).refusal is None


def test_a_predictor_can_fail_its_validation():
    other = closed_log(RUNAWAY, levels=(-3, 2))
    other["u"] = other["u"] / 4
    assert "validation" in tuner.fit(closed_log(RUNAWAY), validate=other).refusal
