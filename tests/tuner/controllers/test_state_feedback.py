"""State feedback beside python-control, as compiled C, and on machines that fall."""

import subprocess
from pathlib import Path

import control
import machines_in_a_loop as machines
import numpy as np
import pytest
import scipy.linalg
from compiled import STRICT, Header
from state_feedback import MACHINES, Judge, Law

import tuner
from plants.expression import parse_plant
from tuner.controllers.state_feedback.kernels import characteristic, riccati
from tuner.controllers.state_feedback.observed import observed_model

BALANCER = MACHINES["balancer"]
SAMPLE = Path(__file__).parents[2] / "samples" / "design-state-feedback-format-3.json"


@pytest.fixture(scope="module")
def stored():
    return tuner.load(SAMPLE)


def sampled(machine):
    late = control.tf(1, [1, 0], machine.period)
    return control.c2d(machine.system, machine.period) * control.ss(late)


def run(header, setpoints, lean=0.0, offset=0.0, broken=None):
    """The balancer's position, tilt and drive at each step. `broken` replaces some readings."""
    held, state, drive, rows = control.c2d(BALANCER.system, BALANCER.period), np.zeros(4), 0.0, []
    state[1] = lean
    header.start(0.0)
    for step, setpoint in enumerate(setpoints):
        readings = (broken or {}).get(step, state[:2] + np.array([0, offset]))
        arriving, (drive,) = drive, header([setpoint], readings)
        rows.append((*state[:2], drive))
        state = held.A @ state + held.B[:, 0] * arriving
    return np.transpose(rows)


def test_the_batched_solvers_agree_with_scipy():
    rng = np.random.default_rng(0)
    a, b, q = rng.normal(size=(5, 5)), rng.normal(size=(5, 1)), np.diag(rng.uniform(0.1, 9, 5))
    found = riccati(*(each[..., None].repeat(3, -1) for each in (a, b @ b.T, q)))
    assert found[..., 2] == pytest.approx(scipy.linalg.solve_discrete_are(a, b, q, 1), rel=1e-6)
    roots = [-1e-5, -2e-4, -3e-4, -0.1, -0.9]
    graded = a @ np.diag(roots) @ np.linalg.inv(a)
    assert characteristic(graded[None])[0] == pytest.approx(np.poly(roots)[::-1], rel=1e-6, abs=0)


def test_the_observer_folds_quick_modes_into_its_delay_and_shares_near_poles():
    texts = "exp(-0.005*s)*(s+3)/(s*(s-7)*(s+5)*(0.002*s+1))", "exp(-0.007*s)*s/((s-7)*(s+5.1))"
    links = [parse_plant(text, {}) for text in texts]
    model = observed_model(links, 0.005)
    assert (model.order, model.states) == (4, [(0, 0), (1, 0), (0, 1)])
    ours = control.ss(np.eye(4) + model.a, model.b[:, None], np.eye(2, 4), 0, 0.005)
    held = np.exp(-0.5j * 0.005 * 10) * np.array([link.response(10) for link in links])
    assert ours(np.exp(0.05j))[:, 0] == pytest.approx(held, rel=0.02)


def check_margins(design, machine):
    plant, law, metrics = sampled(machine), -design.to_control()[:, 1:], design.metrics
    assert np.abs(control.feedback(plant, law).poles()).max() < 1
    omega = np.geomspace(1e-3, 0.999 * np.pi / machine.period, 4000)
    z = np.exp(1j * omega * machine.period)
    loops = law(z)[0] * plant(z)[:, 0]
    closed = 1 + loops.sum(axis=0)
    assert np.abs([1 / closed, *(1 - loops / closed)]).max() == pytest.approx(metrics.ms, rel=2e-3)
    assert np.abs(law(z)[0] / closed).sum(0).max() == pytest.approx(metrics.noise_gain, rel=2e-3)
    gains, phases, *_ = control.stability_margins(control.frd(closed - 1, omega), returnall=True)
    assert np.abs(phases).min() == pytest.approx(metrics.phase_margin, rel=5e-3)
    assert gains[gains > 1].min() == pytest.approx(metrics.gain_margin, rel=5e-3)
    assert gains[gains < 1].max() == pytest.approx(metrics.lower_gain_margin, rel=5e-3)


def test_the_margins_are_python_controls(stored):
    check_margins(stored, BALANCER)
    assert tuner.verdict(stored) == ("good", (), False)


def test_the_header_does_what_was_simulated(stored):
    text, shown = tuner.export(stored), stored.response()
    subprocess.run(
        ["c++", "-x", "c++", "-Wall", "-Wextra", "-Werror", "-pedantic", "-fsyntax-only", "-"],
        input=text,
        text=True,
        check=True,
    )
    position, _, drive = run(Header(text), np.full(len(shown.time), BALANCER.step))
    assert position == pytest.approx(shown.measured, abs=2e-3)
    assert drive == pytest.approx(shown.output, abs=0.1)


def test_it_stands_up_travels_far_and_turns_round_with_a_tilt_that_reads_wrong(stored):
    setpoints = np.repeat([0, 1e3, -50], [1000, 1000, 4000])
    position, tilt, drive = run(Header(tuner.export(stored)), setpoints, lean=3, offset=1)
    assert position[-1] == pytest.approx(-50, abs=0.05)
    assert np.abs(tilt).max() < 25
    assert np.abs(drive[1000:]).max() < BALANCER.limit


@pytest.mark.parametrize("flags", ["", "-ffast-math"])
def test_bad_readings_give_the_safe_output_and_do_not_topple_it(stored, flags):
    bad = [np.nan, 0], [0, np.inf], [0, -32768], [65535, 0], [9.9e37, 9.9e37]
    header = Header(tuner.export(stored), 1, f"{STRICT} {flags}")
    position, tilt, drive = run(header, np.full(1500, 5.0), broken=dict(enumerate(bad, 60)))
    assert not drive[60:65].any()
    assert (position[-1], header.fault) == (pytest.approx(5, abs=0.05), 0)
    assert np.abs(tilt).max() < 15


@pytest.mark.parametrize(
    ("plant", "options", "cause"),
    [
        ("1/(s*(s-1)); 1/(s-1)", {"controller": "cascade"}, "state-feedback"),
        ("1/(s*(s-1)); 1/(s-1)", {"controller": "pid"}, "state-feedback"),
        ("1/(s+1), 1/(s+2)", {}, "one drive"),
        ("1/(s+1)^2; 2/(s+1)^2", {}, "Leave it out"),
        ("(s+0.001)/(s^2-9); 1/s", {}, "position first"),
        ("1/(s-1)", {"setpoint_rate": 1}, "limits"),
        (control.tf(1, [1, -0.5], 0.1), {}, "continuous time"),
    ],
)
def test_what_does_not_suit_is_refused_with_the_remedy(plant, options, cause):
    with pytest.raises(ValueError, match=cause):
        tuner.tune(plant, **{"controller": "state-feedback"} | options)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "best_lqg"), [("balancer", 2.88), ("cart-pole", 4.03)])
def test_it_costs_less_than_the_benchmarks_best_lqg(name, best_lqg, tmp_path):
    machine = MACHINES[name]
    design = tuner.tune(machine.system, **machine.options)
    judge, law = Judge(machine, design), Law.of(design)
    assert judge.shortfall(law) < 1.002
    assert judge.cost(law) < best_lqg
    check_margins(design, machine)
    tuner.save(tmp_path, design=design)
    assert tuner.load(tmp_path / "design.json") == design
    assert "rate of y2" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_check_finds_that_a_weak_motor_lets_it_fall(stored):
    weak = tuner.check(0.2 * BALANCER.system, delay=BALANCER.period, design=stored, step=10)
    assert tuner.verdict(weak).grade == "unsafe"


@pytest.mark.slow
def test_the_default_limit_leaves_room_above_the_least_ms_and_stays_safe():
    assert 2 < tuner.tune("exp(-0.45*s)/(s-1)", controller="state-feedback").requirements.ms < 3
    with pytest.raises(tuner.InfeasibleError, match=r"limit of 2\.85"):
        tuner.tune("exp(-1.2*s)/(s-1)", controller="state-feedback")


@pytest.mark.slow
def test_from_a_log_it_is_the_only_structure_that_is_handed_over():
    log = machines.cart_pole(np.random.default_rng(11), drag=8)
    model = tuner.fit(log, input="pwm", output=["position", "tilt"])
    with pytest.raises(ValueError, match="state-feedback"):
        tuner.tune(model)
    design = tuner.tune(model, controller="state-feedback")
    assert (model.refusal, tuner.verdict(design).grade) == (None, "good")
    assert "needs-state-feedback" not in [notice.code for notice in design.notices]
