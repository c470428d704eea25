"""Each structure's design: beside python-control, as compiled C, stored, checked and reported."""

import re
import shutil
import subprocess
from pathlib import Path

import control
import machines
import numpy as np
import pytest
import structures
from compiled import STRICT, Header, Linear, close
from support import export_codes
from wpimath.controller import ElevatorFeedforward, PIDController

import tuner
from firmware_bridge.export.target import Handover
from tuner.designs.base.lookup import running, structure_of
from tuner.designs.request.specify import specify
from tuner.exports.exporter import Exporter

LOOP = {"period": 0.25, "limits": (-3, 3), "step": 1.0}
SLOW, QUICK = machines.lags(1, 8, 2, delay=1), machines.lags(1, 2, delay=0.25)
BELT = [1, 0.02, 1], np.polymul([0.25, 0.02, 1], [4, 1]), 0.25
SQUARE = [[SLOW, machines.lags(0.5, 6, delay=2)], [machines.lags(-0.4, 5, delay=1.5), QUICK]]
LINEAR = {
    "notch": ([[BELT]], {"controller": "pi", "notch": "auto", "goal": "load"}),
    "3p3z": ([[SLOW]], {"controller": "3p3z", "crossover": 0.03, "min_phase_margin": 50}),
    "smith": ([[machines.lags(2, 1, 0.5, delay=4)]], {"controller": "smith", "goal": "load"}),
    "cascade": ([[SLOW], [QUICK]], {"controller": "cascade"}),
    "disturbance": ([[QUICK, machines.lags(-2, 5, delay=1.5)]], {"feedforward": True}),
    "multiloop": (SQUARE, {"controller": "multiloop", "goal": "load"}),
    "mimo": (SQUARE, {"controller": "mimo", "goal": "load"}),
}
COMPILERS = (
    STRICT,
    "c++ -x c++ -Wall -Wextra -Werror -pedantic -fsyntax-only",
    f"{STRICT} -ffast-math",
)
SAMPLES = Path(__file__).parents[2] / "samples"


def as_system(links):
    parts = [[[list(link[at]) for link in row] for row in links] for at in (0, 1)]
    delays = [[link[2] for link in row] for row in links]
    return control.tf(*parts), delays if np.size(delays) > 1 else delays[0][0]


def strict_header(text, outputs=1):
    """It compiles every way, and under -ffast-math a bad reading changes nothing."""
    subprocess.run([*COMPILERS[1].split(), "-"], input=text, text=True, check=True)
    header, found = Header(text, outputs, COMPILERS[2]), []
    for readings in ([0.1, 0.2], [0.1, np.nan, np.inf, 0.2]):
        header.start(0.5)
        found.append([(*header([0.3] * 3, [each] * 4), header.fault) for each in readings])
    assert found[1] == [found[0][0], *[(0,) * outputs + (1,)] * 2, found[0][1]]
    return Header(text, outputs)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "cascade")) for n in LINEAR]
)
def test_a_linear_structure_holds_in_python_control_and_in_c(name, tmp_path):
    (links, options), h = LINEAR[name], LOOP["period"]
    system, delay = as_system(links)
    design = tuner.tune(system, delay=delay, **LOOP, **options)
    law, metrics = design.to_control(), design.metrics
    count, hertz = law.noutputs, np.geomspace(1e-4, 0.499 / h, 3000)
    z = np.exp(2j * np.pi * h * hertz)
    plant = np.array(
        [
            [
                control.c2d(control.tf(*link[:2]), h)(z) / z ** round(link[2] / h)
                for link in row[:count]
            ]
            for row in links
        ]
    ).transpose(2, 0, 1)
    gains = -law(z, squeeze=False)[:, count : count + len(links)].transpose(2, 0, 1)
    inner, outer = (np.linalg.inv(np.eye(x.shape[1]) + x) for x in (gains @ plant, plant @ gains))
    outer = outer * np.eye(len(links)) if name == "cascade" else outer
    peaks = [np.linalg.norm(each, 2, axis=(1, 2)).max() for each in (inner, outer)]
    assert max(peaks) == pytest.approx(metrics.ms, rel=2e-3) and metrics.ms <= 1.4
    loops = [control.frd(1 / inner[:, at, at] - 1, 2 * np.pi * hertz) for at in range(count)]
    phases = [np.abs(control.stability_margins(loop, returnall=True)[1]).min() for loop in loops]
    assert min(phases) == pytest.approx(metrics.phase_margin, rel=5e-3)
    if "crossover" in options:
        assert 0.03 <= control.stability_margins(loops[0])[4] / (2 * np.pi) <= 0.031

    header, true = strict_header(tuner.export(design), count), Linear(links, h)
    problem, values = running(design)
    for scenario in problem.spec.scenarios:
        own, is_step = min(scenario.channel, count - 1), scenario.kind == "setpoint"
        setpoints = np.tile(is_step * np.eye(count)[own], (200, 1))
        found, _ = close(
            header, true, setpoints, (not is_step) * np.eye(true.inputs)[scenario.channel]
        )
        late = int(scenario.kind == "disturbance")  # The simulator reads it a step after it is set.
        expected = problem.loop(scenario).trace(values, scenario.stimulus, 200 + late).measured
        assert found[:, own] == pytest.approx(expected[late:], abs=2e-4)

    tuner.save(tmp_path, design=design)
    assert (stored := tuner.load(tmp_path / "design.json")) == design
    assert tuner.export(stored) == (tmp_path / "controller.h").read_text()
    assert "edited" not in export_codes(stored)
    assert structure_of(design).title in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_predictor_is_checked_on_a_plant_whose_dead_time_has_changed():
    design = tuner.tune("exp(-4*s)/((s+1)*(0.5*s+1))", **LOOP, controller="smith", goal="load")
    later = tuner.check("exp(-4.8*s)/((s+1)*(0.5*s+1))", design=design, goal="load")
    assert later.metrics.ms == pytest.approx(design.metrics.strained_ms[1], rel=1e-3)
    assert later.tuned.requirements.shape["periods"] == 19
    assert 1.4 < later.metrics.ms <= 2.8


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["heat-cool", "scheduled"])
def test_gains_that_vary_keep_their_ms_at_each_level_and_their_c(controller):
    job = {"period": 1, "limits": (-100, 100), "setpoints": [12, 35], "parameters": {"delay": 2}}
    design = tuner.tune("peltier", controller=controller, **job, goal="load")
    header = strict_header(tuner.export(design))
    true = machines.Lagging(
        lambda u: 21 + u * np.where(u > 0, 0.5, 0.2),
        lambda y: (y - 21) / (0.5 if y > 21 else 0.2),
        60,
        5,
        2,
    )
    peaks = [structures.peak(header, true, 600, 5, level) for level in job["setpoints"]]
    assert peaks == pytest.approx([case.metrics.ms for case in design.cases], rel=0.01)
    assert min(peaks) > 1.3
    shown = design.response()
    found = close(header, true, np.full((int(shown.time[-1]) + 1, 1), 35.0), level=12.0)[0][:, 0]
    assert found[shown.time.astype(int)] == pytest.approx(shown.measured, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("machine", ["elevator", "belt", "disturbance"])
def test_from_a_log_a_structure_meets_its_target_on_the_true_plant(machine):
    assert structures.CONTESTS[machine](1)[-1]


@pytest.mark.parametrize(
    ("plant", "options", "flag"),
    [
        (
            "exp(-0.25*s)*(s^2+0.02*s+1)/((0.25*s^2+0.02*s+1)*(40*s+1))",
            {"controller": "pi"},
            "--notch auto",
        ),
        ("exp(-s)/(8*s+1)", {}, None),
    ],
)
def test_a_much_better_structure_is_named(plant, options, flag):
    design = tuner.tune(plant, period=0.05, goal="load", **options)
    found = [each.message for each in design.notices if each.code == "better-structure"]
    assert [message.partition(" would")[0] for message in found] == [flag] * bool(flag)


@pytest.mark.parametrize(
    "path", sorted(SAMPLES.glob("design-*-format-3.json")), ids=lambda p: p.name
)
def test_a_stored_structure_still_has_the_law_that_it_was_tuned_with(path):
    design = tuner.load(path)
    then, now = design.law, structure_of(design).whole.recording
    values = [design.controller.parameters[each.name] for each in then.parameters]
    fixed = 0.25, -3.0, 3.0, [0.5] * (then.settings - 3), values
    signals = np.random.default_rng(0).normal(size=then.states + then.setpoints + then.measurements)
    assert now.step(fixed, signals.tolist()) == pytest.approx(then.step(fixed, signals.tolist()))
    assert "edited" not in export_codes(design)


_STAND_INS = {
    "PIDController": "public PIDController(double p, double i, double d, double h) {}"
    "public void setIntegratorRange(double low, double high) {}"
    "public double calculate(double measured, double setpoint) { return 0; }",
    "ElevatorFeedforward": "public ElevatorFeedforward(double s, double g, double v, double a) {}"
    "public double calculate(double velocity) { return 0; }",
}


@pytest.mark.skipif(not shutil.which("javac"), reason="javac is not installed")
def test_wpilibs_own_classes_with_the_exported_numbers_run_the_law(tmp_path):
    job = {"limits": (-12, 12), "from_": 0, "to": 1, "feedforward": True, "target": "wpilib"}
    structure, values = specify("elevator", **job).structure, (40, 90, 2, 0.25, 6, 0.35, 0.55)
    handover = Handover(structure.law.at(0.02, -12, 12), values, 0.0, "controller", ())
    files = Exporter.of(structure).files(None, handover)
    (tmp_path / "ControllerPid.java").write_text(java := files["ControllerPid.java"])
    for name, body in _STAND_INS.items():
        text = f"package edu.wpi.first.math.controller; public class {name} {{ {body} }}"
        (tmp_path / f"{name}.java").write_text(text)
    subprocess.run(["javac", "-Xlint:all", "-Werror", *tmp_path.glob("*.java")], check=True)

    def numbers(pattern):
        return [float(each) for each in re.search(pattern, java)[1].split(",")]

    pid, (ka,) = PIDController(*numbers(r"Controller\((.*), PERIOD"), 0.02), numbers("KA = (.*);")
    feedforward = ElevatorFeedforward(*numbers(r"new ElevatorFeedforward\((.*), KA"), ka)
    header = Header(files["controller.h"])
    header.start(0)
    for r, v, a, y in np.random.default_rng(0).normal(0, [0.05, 1, 2, 0.05], (200, 4)):
        ahead = feedforward.calculate(v) + ka * a
        pid.setIntegratorRange(-12 - ahead, 12 - ahead)
        expected = np.clip(ahead + pid.calculate(y, r), -12, 12)
        assert header([r, v, a], [y]) == pytest.approx(expected, abs=1e-3)
