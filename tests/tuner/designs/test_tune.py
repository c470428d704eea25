import batch
import control
import numpy as np
import pytest
from hard_plants import CASES
from judge import Judge
from reference_data import LOGS, pid_batch, reference_fits
from scipy.optimize import differential_evolution
from support import needs_shared

import tuner
from firmware_bridge.laws.pid import Pid
from plants.expression import parse_plant
from plants.sampling import sample
from tuner.loop.simulation import Loop, Stimulus

PLANT = "exp(-0.5*s)/(s+1)^3"

LONG_SEARCHES = {  # The period, and the least load IAE found by benchmarks/hard_plants.py.
    "microseconds": (5e-08, 4.71474e-06),
    "hours": (20, 446.836),
    "gain 1e-3": (0.02, 0.00129479),
    "gain 1e4": (0.02, 19688.5),
    "negative gain": (0.05, 8.87964),
    "negative integrator": (0.5, 214.094),
    "unstable, PID": (0.005, 2.22434),
    "unstable, PI": (0.005, 6.3926),
    "unstable, near its least Ms": (0.005, 5.33837),
    "unstable, negative, milliseconds": (2e-05, 0.0179138),
    "inverted pendulum": (0.002, 0.00521155),
    "unstable oscillator": (0.01, 0.612193),
    "double integrator": (0.002, 7.7242),
    "double integrator with lag": (0.0002, 0.577993),
    "resonance, PI": (0.02, 35.1655),
    "resonance, PID": (0.02, 3.21791),
    "resonance, long delay": (0.05, 9.2329),
    "resonance behind a lag": (0.01, 1.13623),
    "sharp fast resonance": (0.002, 1.16635),
    "undamped": (0.02, 1.63411),
    "two masses": (0.002, 0.0864099),
    "flexible drive": (0.005, 13.0623),
    "inverse response, integrating": (0.05, 138.362),
}


@needs_shared
@pytest.mark.parametrize("controller", ["pi", "pid"])
@pytest.mark.parametrize(
    ("optimizer", "most", "share"), [("auto", 1.01, 1), ("cacm", 1.05, 0.9), ("ga", 1.05, 0.9)]
)
@pytest.mark.slow
def test_a_sample_of_the_batch(controller, optimizer, most, share):
    scores = [batch.score(plant, controller, optimizer) for plant in pid_batch()[::7]]
    ratios, ms, radii, _ = np.transpose(scores)
    assert np.mean(ratios <= most) >= share
    assert ms.max() <= 1.405
    assert radii.max() < 1


@pytest.mark.parametrize("name", CASES)
def test_hard_plants_need_no_hints(name):
    case, (period, least) = CASES[name], LONG_SEARCHES[name]
    design = case.tune()
    judge, gains = Judge(case.num, case.den, case.delay, period), design.controller.gains[:4]
    assert design.controller.period == period
    assert judge.radius(*gains) < 1
    assert design.metrics.ms == pytest.approx(judge.ms(*gains), abs=1e-3)
    assert design.metrics.ms <= case.ms
    assert design.metrics.load_iae == pytest.approx(judge.load_iae(*gains), rel=1e-3)
    assert design.metrics.load_iae <= 1.01 * least


def test_the_setpoint_goal_matches_a_long_search_under_saturation():
    design = tuner.tune(
        "exp(-s)/(10*s+1)", controller="pi", goal="setpoint", limits=(0, 10), period=0.1
    )
    judge = Judge([1], [10, 1], 1, 0.1)
    loop = Loop.linear(Pid(0.1, -5.0, 5.0), sample(parse_plant("exp(-s)/(10*s+1)"), 0.1))

    def cost(x):
        kp, ki, b = x
        if (ms := judge.ms(kp, ki, 0, 0)) > 1.4:
            return 1e3 * ms
        gains = np.array([[kp, ki, 0, 0, b, kp / ki]])
        return 0.1 * loop.totals(gains, Stimulus(2.5, 0.0, 2.5), 5000)[1, 0]

    best = differential_evolution(
        cost, [(0.1, 8), (0.01, 2), (0, 1)], seed=0, tol=1e-4, polish=False
    )
    assert (design.requirements.operating_input, design.requirements.step) == (5, 2.5)
    assert design.metrics.setpoint_iae == pytest.approx(best.fun, rel=0.005)


def test_each_goal_is_best_at_its_own_cost():
    load, setpoint, balanced = (
        tuner.tune("exp(-s)/(20*s+1)", goal=goal) for goal in ("load", "setpoint", "balanced")
    )

    def both(design):
        ours = design.metrics
        return (
            ours.load_iae / load.metrics.load_iae
            + ours.setpoint_iae / setpoint.metrics.setpoint_iae
        )

    assert load.metrics.load_iae < balanced.metrics.load_iae < setpoint.metrics.load_iae
    assert setpoint.metrics.setpoint_iae < balanced.metrics.setpoint_iae < load.metrics.setpoint_iae
    assert 2 < both(balanced) < min(both(load), both(setpoint))
    assert load.controller.b == 1 > balanced.controller.b


@pytest.mark.parametrize("goal", ["load", "setpoint", "balanced"])
@pytest.mark.parametrize("controller", ["p", "pd"])
def test_without_an_integral_the_lasting_error_is_reported(controller, goal):
    design = tuner.tune("-2*" + PLANT, controller=controller, goal=goal)
    gains, loop_gain = design.controller, -2 * design.controller.kp
    assert (gains.ki, gains.b, gains.kd != 0) == (0, 1, controller == "pd")
    assert design.metrics.setpoint_steady_error == pytest.approx(1 / (1 + loop_gain), rel=1e-4)
    assert design.metrics.load_steady_error == pytest.approx(2 / (1 + loop_gain), rel=1e-4)
    assert design.metrics.ms == pytest.approx(1.4, abs=2e-3)


def test_overshoot_and_settling_agree_with_python_control():
    design = tuner.tune(
        control.tf([1], [1, 3, 3, 1]), delay=0.5, controller="pi", goal="load", period=0.05
    )
    c, z = design.controller, control.tf([1, 0], [1], 0.05)
    plant = control.ss(control.tf([1], [1, 3, 3, 1])).sample(0.05) * control.ss(z**-10)
    info = control.step_info(
        control.feedback(plant * control.ss(c.kp + c.ki * 0.05 / (z - 1))), 100
    )
    assert design.metrics.overshoot_percent == pytest.approx(info["Overshoot"], abs=0.01)
    assert design.metrics.settling_time == pytest.approx(info["SettlingTime"], abs=0.05)


def test_noise_limits_the_gains():
    free, quiet = (
        tuner.tune(PLANT, limits=(-1, 1), noise=noise).controller for noise in (None, 0.05)
    )
    jumps = [c.kp + c.kd / (c.tf + c.period) for c in (free, quiet)]
    assert 0.05 * jumps[1] <= 0.1 * 2 < 0.05 * jumps[0]
    assert quiet.tf >= quiet.kd / (10 * quiet.kp)
    assert quiet.tt == pytest.approx(np.sqrt(quiet.kd / quiet.ki))


@pytest.mark.parametrize(("controller", "least"), [("pid", 1.55), ("pi", 2.03)])
def test_an_unreachable_ms_names_one_that_works(controller, least):
    with pytest.raises(tuner.InfeasibleError, match="with ms=") as failure:
        tuner.tune("exp(-0.3*s)/(s-1)", controller=controller)
    assert failure.value.ms == pytest.approx(least, rel=0.05)
    design = tuner.tune("exp(-0.3*s)/(s-1)", controller=controller, ms=failure.value.ms)
    assert (
        Judge([1], [1, -1], 0.3, design.controller.period).radius(*design.controller.gains[:4]) < 1
    )


def test_a_loop_that_cannot_be_stable_says_so():
    with pytest.raises(tuner.InfeasibleError, match=r"Stability fails.*controller='pid'"):
        tuner.tune("1/s^2", controller="pi")


def test_a_dead_time_of_ten_thousand_periods():
    fine, coarse = (
        tuner.tune("exp(-10*s)/(s+1)", controller="pi", goal="load", period=h) for h in (1e-3, 0.05)
    )
    assert fine.metrics.load_iae == pytest.approx(coarse.metrics.load_iae, rel=0.01)


def test_the_same_seed_gives_the_same_design():
    assert tuner.tune(PLANT, seed=3) == tuner.tune(PLANT, seed=3) != tuner.tune(PLANT, seed=4)


def test_a_plant_without_dead_time_is_warned_of():
    assert "no dead time" in tuner.tune("1/(s+1)", controller="pi").warnings[0]
    assert tuner.tune(PLANT).warnings == []


@needs_shared
@pytest.mark.parametrize("goal", ["load", "setpoint", "balanced"])
def test_the_heater_design_is_robust_on_both_reference_fits(goal):
    name = "tclab_three_steps.csv"
    design = tuner.tune(tuner.fit(LOGS / name), limits=(0, 255), goal=goal)
    first, second = (reference_fits(name)[structure] for structure in ("fopdt", "sopdt"))
    lags = [first["tau"], 1], np.polymul([second["tau1"], 1], [second["tau2"], 1])
    for reference, den in zip((first, second), lags, strict=True):
        judge = Judge([reference["K"]], den, reference["theta"], 1.0)
        assert judge.ms(*design.controller.gains[:4]) <= 1.62
        assert judge.radius(*design.controller.gains[:4]) < 1
    assert 0.32 * design.metrics.noise_gain <= 25.5


def test_a_setpoint_response_that_cannot_come_to_rest_is_a_failure():
    with pytest.raises(tuner.InfeasibleError, match="smaller step"):
        tuner.tune(
            "exp(-0.3*s)/(s-1)", controller="pd", ms=1.58, limits=(0, 100), goal="setpoint", step=25
        )
