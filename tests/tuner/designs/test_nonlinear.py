import math
from pathlib import Path

import control
import numpy as np
import pytest
from judge import Judge
from msgspec.structs import replace
from scipy.integrate import solve_ivp

import tuner
from firmware_bridge.laws.pid import Pid
from plants.catalog import tanks

pytestmark = pytest.mark.slow

PERIOD, DELAY, LIMITS, SETPOINTS = 1.0, 4.4, (0, 10), [2, 4, 7]
FLAWS = {"rate_limit": 0.3, "dead_band": 0.2, "backlash": 0.05, "quantisation": 0.02}


@pytest.fixture(scope="module")
def design():
    return tuner.tune(
        tanks.plant,
        delay=DELAY,
        parameters=FLAWS,
        period=PERIOD,
        limits=LIMITS,
        setpoints=SETPOINTS,
    )


def rest(level):
    found = control.find_operating_point(tanks.plant, [0.5, level], [2.0], [level])
    return found.states, float(found.inputs[0])


def test_ms_is_that_of_python_controls_linearisation_at_each_setpoint(design):
    for level, case in zip(SETPOINTS, design.cases, strict=True):
        state, drive = rest(level)
        linear = control.tf(tanks.plant.linearize(state, [drive]))
        judge = Judge(linear.num[0][0], linear.den[0][0], DELAY, PERIOD)
        assert case.operating_input == pytest.approx(drive + FLAWS["dead_band"], rel=1e-6)
        assert case.metrics.ms == pytest.approx(judge.ms(*design.controller.gains[:4]), rel=2e-3)
    assert 1.39 < design.metrics.ms <= 1.4


def test_the_simulation_equals_scipy_with_every_flaw_in_force(design):
    shown = design.responses[0]
    law, (x, drive) = Pid(PERIOD, *LIMITS), rest(2)
    gains = design.controller.gains
    state = law.start(gains, 2.0, drive + 0.2)
    limited, sent, measured = drive, [drive] * 5, []
    for _ in range(round(shown.time[-1]) + 1):
        measured.append(x[1])
        output, state = law.step(gains, state, 4.0, 0.02 * round(x[1] / 0.02))
        limited = np.clip(max(output - 0.2, 0.0), limited - 0.3, limited + 0.3)
        sent.append(np.clip(sent[-1], limited - 0.025, limited + 0.025))
        for u, seconds in ((sent[-6], 0.4), (sent[-5], 0.6)):
            rates = lambda t, x, u=u: tanks.update(t, x, [u], tanks.plant.params)  # noqa: E731
            x = solve_ivp(rates, (0, seconds), x, rtol=1e-9, atol=1e-12).y[:, -1]
    assert np.abs(np.diff(sent)).max() == pytest.approx(0.3)
    assert shown.measured == pytest.approx(
        np.interp(shown.time, range(len(measured)), measured), abs=5e-3
    )


def test_a_stored_design_is_reported_without_its_equations(design, tmp_path):
    tuner.save(tmp_path, design=design)
    tuner.save(tmp_path / "again", design=tuner.load(tmp_path / "design.json"))
    page = (tmp_path / "again" / "report.html").read_text()
    assert "nlsys at 7" in page
    assert page == (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"limits": (0, 255), "setpoints": [40, 900]},
            "At an output of 900, heater needs an input of",
        ),
        ({"setpoints": [40]}, "Give limits"),
        ({"limits": (0, 255), "parameters": {"heatin": 1}}, "Use heating"),
    ],
)
def test_bad_input_names_its_cause(options, words):
    with pytest.raises(ValueError, match=words):
        tuner.tune("heater", **options)


def test_friction_at_standstill_does_not_stand_for_the_motor_in_motion():
    design = tuner.tune("motor-position", delay=0.01, limits=(-12, 12), setpoints=[0], step=1)
    moving = Judge([10], [1, 5, 0], 0.01, design.controller.period)
    assert moving.ms(*design.controller.gains[:4]) < 1.45
    assert "kink" in " ".join(design.notes)


def quick(t, x, u, params):
    return [u[0] - x[0]]


def slow(t, x, u, params):
    return [(u[0] - x[0]) / 10]


def test_equations_of_the_same_shape_each_get_their_own_kernel():
    plants = [control.nlsys(update, None, inputs=1, states=1) for update in (quick, slow)]
    options = {"limits": (0, 10), "period": 0.1, "step": 1, "load": 1, "controller": "pi"}
    design = tuner.tune(plants, delay=0.5, setpoints=np.array([5.0]), **options)
    for case, lag in zip(design.cases, (1, 10), strict=True):
        expected = Judge([1], [lag, 1], 0.5, 0.1).load_iae(*design.controller.gains[:4])
        assert case.metrics.load_iae == pytest.approx(expected, rel=0.01)


def steep(t, x, u, params):
    """In nanometres: 21 times the gain at 0 that it has far from there."""
    return [(1e-9 * (u[0] + 2 * math.tanh(u[0] / 0.1)) - x[0]) / 10]


def test_a_steep_spot_between_the_setpoints_limits_the_gains_in_any_units():
    plant = control.nlsys(steep, None, inputs=1, states=1)
    design = tuner.tune(
        plant, delay=2, limits=(-50, 50), setpoints=[-4e-9, 20e-9], period=0.5, controller="pi"
    )
    assert 1.35 < Judge([21e-9], [10, 1], 2, 0.5).ms(*design.controller.gains[:4]) < 1.41


def test_a_rate_limit_that_the_linear_optimum_cannot_take_is_tuned_for():
    options = {"period": 0.05, "limits": (-10, 10), "parameters": {"rate_limit": 2}}
    plant = "exp(-0.2*s)/(s*(s+1))"
    design = tuner.tune(plant, **options)
    assert design.metrics.settling_time < 15
    assert tuner.verdict(design).grade == "good"
    larger = tuner.check(plant, design=design, step=3 * design.requirements.step, **options).metrics
    assert None not in (larger.setpoint_iae, larger.load_iae)
    bold = tuner.check(plant, kp=2, ki=0.8, kd=1.5, **options).metrics
    assert None in (bold.setpoint_iae, bold.load_iae)

    for_loads = tuner.tune(plant, goal="load", step=2, **options)
    assert "larger than those tuned for" in str(tuner.verdict(for_loads))
    with pytest.raises(tuner.InfeasibleError, match="does not hold"):
        tuner.export(for_loads, target="simple-pid")


TANK = """
import math, control
def update(t, x, u, p):
    return [{pace} * (p["fill"] * u[0] - p["drain"] * math.sqrt(max(x[0], 0.0)))]
plant = control.nlsys(update, None, inputs=1, states=1, params={{"fill": 1.0, "drain": 1.0}})
bounds = {{"fill": (0.01, 10), "drain": (0.2, 0.2), "delay": (1, 1)}}
"""


def test_a_fitted_model_is_tuned_on_its_own_equations_and_no_others(tmp_path):
    own, edited = tmp_path / "tank.py", tmp_path / "edited.py"
    own.write_text(TANK.format(pace=1))
    edited.write_text(TANK.format(pace=0.25))
    time, drive = np.arange(400.0), np.repeat([3.0, 5.0, 2.0, 4.0], 100)

    def rate(t, x):
        return 0.1 * drive[int(max(t - 1, 0))] - 0.2 * np.sqrt(x)

    level = solve_ivp(rate, (0, 399), [2.25], t_eval=time, max_step=0.25).y[0]
    model, options = (
        tuner.fit(time, drive, level.round(2), model=own),
        {"limits": (0, 10), "setpoints": [4]},
    )
    design = tuner.tune(model, equations=own, parameters={"delay": 3}, **options)
    assert design.plant.delay == 3
    assert design.rivals
    assert all(3 <= round(rival.delay, 6) < 4 for rival in design.rivals)  # A row late at most.
    assert design.requirements.operating_input == pytest.approx(4, rel=0.01)
    assert not any("never comes to rest" in warning for warning in design.warnings)
    for equations, words in ((edited, "not the equations"), (None, "equations='tank.py'")):
        with pytest.raises(ValueError, match=words):
            tuner.tune(model, equations=equations, **options)


def test_gains_from_equations_are_judged_for_another_target_on_their_linear_form():
    design = tuner.load(Path(__file__).parents[2] / "samples" / "design-format-1.json")
    on_equations = replace(design, requirements=replace(design.requirements, load=25.0))
    said = " ".join(tuner.export(on_equations, target="simple-pid").replace("#", "").split())
    assert "in its linear form alone: Ms from" in said
