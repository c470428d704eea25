import json

import numpy as np
import pytest
from fuzzy import compiled, unseen_shares
from judge import Judge
from msgspec.structs import replace
from support import run

import tuner
from firmware_bridge.fuzzy.rule_base import RuleBase, fuzzy_law
from firmware_bridge.laws.pid import Pid
from plants.expression import parse_plant
from plants.sampling import sample
from tuner.controllers.fuzzy.equivalents import _as_pid, _cycles, _first_harmonics
from tuner.controllers.fuzzy.ranges import InputRanges
from tuner.controllers.fuzzy.shapes import Shapes
from tuner.designs.base.lookup import running
from tuner.loop.simulation import Loop, Stimulus

pytestmark = pytest.mark.slow

PLANT, PERIOD = "exp(-0.5*s)/(s+1)^3", 0.05
PIDS = {
    "pid": [2.0, 0.6, 1.0, 0.08, 0.7, 1.0],
    "pi": [1.5, 0.4, 0.0, 0.0, 0.8, 2.0],
    "pd": [2.0, 0.0, 1.0, 0.08, 1.0, 1.0],
}


def equivalent_gains(law, values, swings, phases):
    return _as_pid(law, values, _first_harmonics(law, values, _cycles(swings, phases)))


def shapes(terms, inference="sugeno", levels=(0.0,), sign=1):
    law = fuzzy_law(PERIOD, -1.2, 1.2, terms, inference, levels, 5)
    pid = np.array(PIDS[terms]) * [sign, sign, sign, 1, 1, 1]
    return law, pid, Shapes(law, terms, pid, InputRanges(3.0, 2.0, np.array([0.3, 1.0, 2.5])))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("terms", PIDS)
def test_the_search_starts_from_the_pid_itself_through_saturation(terms, sign):
    law, pid, space = shapes(terms, sign=sign)
    plant, step = sample(parse_plant(f"{sign}*{PLANT}"), PERIOD), Stimulus(1.0, 0.0, 1.0)
    gains = space.gains(space.start[None])
    expected = Loop.linear(Pid(PERIOD, -1.2, 1.2), plant).trace(pid, step, 400).output
    assert np.abs(expected).max() == 1.2
    assert Loop.linear(law, plant).trace(gains[0], step, 400).output == pytest.approx(
        expected, abs=1e-9
    )
    found = equivalent_gains(law, gains, np.array([[0.0, 0.01, 0.02], [0.0, 3.0, 1.0]]), 24)
    assert found[:, 0, :4] == pytest.approx(np.tile(pid[:4], (2, 1)), abs=1e-9)


@pytest.mark.parametrize("inference", ["sugeno", "mamdani"])
@pytest.mark.parametrize("terms", PIDS)
def test_any_point_gives_ordered_sets_that_never_stall(terms, inference):
    law, _, space = shapes(terms, inference, levels=(0.0, 1.0))
    free = space.free(rules=True)
    box = space.box(space.start, free, 1.0)
    points = np.zeros((50, len(free)))
    points[:, free] = box.decode(np.random.default_rng(0).random((50, free.sum())))
    for row in space.gains(points):
        assert RuleBase.of(terms, law, row).gains == pytest.approx(row)  # It refuses any gap.
        action, trim, _ = law.respond(law.coefficients(row), 0.5, np.linspace(0.01, 9, 99), 0.0)
        assert ((action if terms == "pd" else trim) > 0).all()


def test_equivalent_gains_give_the_first_harmonic_of_the_laws_own_output():
    law, _, space = shapes("pid")
    law = law.at(PERIOD)
    (row,) = space.gains(np.random.default_rng(1).uniform(-0.7, 0.7, (1, len(space.start))))
    row[0], rows, amplitude = 0.0, 400, 2.0
    turn, state, outputs = (
        np.exp(2j * np.pi * np.arange(2 * rows) / rows),
        law.start(row, 0.0, 0.0),
        [],
    )
    for error in amplitude * turn.imag:
        output, state = law.step(row, state, 0.0, -error)
        outputs.append(output)
    measured = 2j * np.mean(outputs[rows:] / turn[rows:]) / amplitude
    frequency = 2 * np.pi / (rows * PERIOD)
    kp, ki, kd = equivalent_gains(
        law, row[None], np.array([[0, amplitude, amplitude * frequency]]), 48
    )[0, 0, :3]
    assert abs(ki / PIDS["pid"][1] - 1) > 0.1
    assert measured == pytest.approx(kp + 1j * (kd * frequency - ki / frequency), rel=0.02)


@pytest.fixture(scope="module")
def linear():
    return tuner.tune(PLANT, period=PERIOD, limits=(-5, 5), controller="fuzzy")


def test_on_a_linear_plant_it_is_no_worse_and_advises_the_pid(linear, tmp_path):
    pid = tuner.tune(PLANT, period=PERIOD, limits=(-5, 5)).metrics
    ours = linear.metrics
    assert (ours.load_iae / pid.load_iae + ours.setpoint_iae / pid.setpoint_iae) / 2 <= 1.001
    judge = Judge([1], [1, 3, 3, 1], 0.5, PERIOD)
    for row in linear.fuzzy.equivalents:
        assert judge.ms(row.kp, row.ki, row.kd, linear.fuzzy.rules.tf) == pytest.approx(
            row.ms, rel=2e-3
        )
        assert row.ms <= 1.4
    tuner.save(tmp_path, design=linear)
    page = (tmp_path / "report.html").read_text()
    assert "keep the PID" in page
    assert "not a proof" in page
    assert tuner.load(tmp_path / "design.json") == linear
    assert (tmp_path / "controller.fll").exists()


def test_a_gentle_centre_does_not_hide_high_gain_further_out(linear):
    rules = linear.fuzzy.rules
    fierce = np.array(rules.action) * np.array([4, 1, 1, 1, 4])[:, None]
    rules = replace(rules, action=fierce.tolist())
    problem, values = running(replace(linear, fuzzy=replace(linear.fuzzy, rules=rules)))
    by_amplitude = problem.grid(0).ms(problem.feedback(values[None])[0]).reshape(-1, 3).max(axis=1)
    assert by_amplitude[0] < 1.41 < 2 < by_amplitude[-1]


def test_a_limit_on_overshoot_holds_for_steps_of_any_size():
    design = tuner.tune(PLANT, period=0.1, limits=(-10, 10), controller="fuzzy", max_overshoot=1)
    rules = design.fuzzy.rules
    loop = Loop.linear(rules.law(0.1, -10.0, 10.0), sample(parse_plant(PLANT), 0.1))
    for step in (5.0, 4.0, 1.0, 0.3, 0.05):
        assert (
            loop.trace(np.array(rules.gains), Stimulus(step, 0.0, step), 600).measured.max()
            < 1.02 * step
        )


def test_the_sets_cover_the_error_that_a_load_makes():
    design = tuner.tune("exp(-0.1*s)/s^2", period=0.02, limits=(-5, 5), controller="fuzzy")
    assert max(design.fuzzy.share, design.fuzzy.unseen_share) < 1.001
    tf = design.fuzzy.rules.tf
    assert all(row.kd <= 10.01 * row.kp * tf for row in design.fuzzy.equivalents)


def test_a_stress_run_that_fails_is_a_warning_and_no_claim():
    design = tuner.tune(
        "exp(-0.2*s)/(s-1)", period=0.02, limits=(-5, 5), step=2.5, ms=12, controller="fuzzy"
    )
    assert design.metrics.gain_margin < 1.4
    assert "1.4 times the plant's gain" in " ".join(design.warnings)
    assert "1.4 times the plant's gain" not in " ".join(design.notes)


def test_on_the_pendulum_the_exported_rules_beat_the_exported_pid(tmp_path):
    plant = "--plant pendulum --limits -2 2 --set delay 0.04 --noise 0.002 --period 0.01"
    wanted = "--setpoint 0 --setpoint 0.7 --setpoint 1.4 --controller fuzzy --json"
    result = run("tune", *plant.split(), *wanted.split(), "--out", tmp_path)
    design = tuner.load(tmp_path / "design.json")
    assert json.loads(result.stdout)["metrics"]["ms"] <= 1.4
    assert [level.setpoint for level in design.fuzzy.rules.levels] == [0, 0.7, 1.4]
    as_pid = replace(
        design, fuzzy=None, requirements=replace(design.requirements, controller="pid")
    )
    (tmp_path / "pid").mkdir()
    (tmp_path / "pid" / "controller.h").write_text(tuner.export(as_pid))
    headers = compiled(tmp_path), compiled(tmp_path / "pid")
    assert unseen_shares("pendulum", 0.01, *headers, count=4).mean() < 0.85
    assert not any("Keep the PID" in warning for warning in design.warnings)
