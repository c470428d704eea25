"""Tuning the user's own fuzzy system, against pyfuzzylite, python-control and its compiled C."""

from pathlib import Path

import control
import fuzzy_oracle as oracle
import numpy as np
import pytest
from own_speed import PLANT, table_of_rules
from support import Oven, run, write_log

import tuner
from tuner.designs.request.specify import specify

SAMPLE = Path(__file__).parents[2] / "samples" / "design-own-rules-format-4.json"
LOOP = {"limits": (-5, 5), "period": 0.05}
ROLES = {"fuzzy_inputs": "error,rate", "fuzzy_output": "change"}

PLANE = """\
InputVariable: a
  range: -50 50
InputVariable: b
  range: -50 50
OutputVariable: u
  range: -9 9
  defuzzifier: WeightedAverage
  term: plane Linear {} {} 0
RuleBlock:
  rule: if a is any then u is plane
"""


def written(folder, text, name="rules.fll"):
    (folder / name).write_text(text)
    return folder / name


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    flags = "--plant", PLANT, "--limits", -5, 5, "--period", 0.05, "--out", folder / "out"
    roles = "--fuzzy-inputs", "error,rate", "--fuzzy-output", "change"
    result = run("tune", *flags, *roles, "--controller", written(folder, table_of_rules()))
    assert result.exit_code == 0, result.stderr
    return folder


def test_the_tuned_file_does_in_pyfuzzylite_what_the_design_says(folder):
    design = tuner.load(folder / "out" / "design.json")
    engine = oracle.engine_of("rules.fll", (folder / "out" / "rules.fll").read_text())
    plant = control.c2d(control.ss(control.tf(1, [1, 3, 3, 1])), 0.05)
    state, drives, errors = np.zeros(3), [0.0] * 10, [0.0]
    for _ in range(500):
        errors.append(2.5 - (plant.C @ state).item())
        change = oracle.outputs(engine, [[errors[-1], (errors[-1] - errors[-2]) / 0.05]]).item()
        drives.append(np.clip(drives[-1] + change, -5, 5))
        state = plant.A @ state + plant.B[:, 0] * drives[-11]
    assert 0.05 * np.abs(errors).sum() == pytest.approx(design.metrics.setpoint_iae, rel=0.05)
    setpoints = np.r_[np.zeros(50), np.full(500, 2.5)]
    readings, outputs = setpoints - np.r_[np.zeros(50), errors[1:]], np.r_[np.zeros(40), drives]
    columns = 0.05 * np.arange(550), setpoints, outputs, readings
    log = write_log(folder / "after.csv", columns, "time,setpoint,pwm,speed")
    assert tuner.check(tuner.fit(log, design=design), design=design).measured.as_predicted
    assert tuner.verdict(design).grade == "good" and design.current.metrics is None
    assert oracle.header_error(folder / "out", engine, *ROLES.values(), 0.05, (-5, 5), 30) < 1e-3


@pytest.mark.parametrize(
    ("inputs", "output", "factors", "gains"),
    [
        ("error,-rate", "drive", (1.0, -0.6), (1.0, 0.0, 0.6)),
        pytest.param("change,error", "change", (0.8, 0.015), (0.8, 0.3, 0), marks=pytest.mark.slow),
        pytest.param(
            "measured,integral", "-drive", (0.8, -0.3), (0.8, 0.3, 0), marks=pytest.mark.slow
        ),
    ],
)
def test_rules_that_are_a_plane_have_the_ms_of_that_pid(inputs, output, factors, gains, tmp_path):
    file = written(tmp_path, PLANE.format(*factors))
    roles = {"fuzzy_inputs": inputs, "fuzzy_output": output}
    task = specify(
        PLANT,
        controller=file,
        from_=5,
        to=6,
        operating_input=1,
        **roles,
        limits=(-40, 40),
        period=0.05,
    )
    problem, values = task.current.tuned
    z = np.exp(1j * np.geomspace(1e-3, np.pi, 3000))
    law = np.dot(gains, [z**0, 0.05 / (1 - 1 / z), (1 - 1 / z) / 0.05])
    loop = law * control.c2d(control.tf(1, [1, 3, 3, 1]), 0.05)(z) / z**10
    assert problem.own_ms(values) == pytest.approx(np.abs(1 / (1 + loop)).max(), rel=2e-3)
    if gains[1]:  # It starts with the integral that holds the plant, whatever the reading adds.
        load = task.spec.scenarios[1]
        at_rest = problem.loop(load).trace(values, load.stimulus._replace(load=0.0), 50)
        assert at_rest.output == pytest.approx(2.0, abs=1e-3)


@pytest.mark.slow
def test_a_hole_in_the_table_is_reported_where_it_is(tmp_path):
    text = table_of_rules("sugeno").replace("rule: if error is PB and rate is NB", "# ")
    design = tuner.tune(PLANT, controller=written(tmp_path, text), **LOOP, **ROLES)
    (notice,) = (each for each in design.notices if each.code == "no-rule-fires")
    engine = oracle.engine_of("rules.fll", tuner.export(design))
    error, rate = (variable.maximum for variable in engine.input_variables)
    assert f"error is {error:.3g} and rate is {-rate:.3g}" in str(notice)
    assert np.isnan(oracle.outputs(engine, [[error, -rate]])).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "fuzzy_inputs must say what each of these is.*: error, rate"),
        (ROLES | {"fuzzy_inputs": "error,error"}, "Each is another one of"),
        (ROLES | {"fuzzy_inputs": "error,integral"}, "integrate the error twice"),
        (ROLES | {"tunable": "KP"}, "tunable is for another controller"),
        (ROLES | {"target": "marlin"}, "written back as it stands"),
        (ROLES | {"pareto": True}, "A front needs"),
    ],
)
def test_a_request_that_does_not_suit_the_file_is_refused(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        tuner.tune(PLANT, controller=written(tmp_path, table_of_rules()), **LOOP, **options)


def test_a_stored_design_is_exported_and_checked_without_its_file(tmp_path):
    design = tuner.load(SAMPLE)
    assert {"rules.fll", "controller.h"} < {p.name for p in tuner.save(tmp_path, design=design)}
    checked = tuner.check(f"1.5*{PLANT}", design=design)
    assert checked.metrics.ms > 1.1 * design.metrics.ms and checked.tuned.metrics.ms <= 1.4


@pytest.mark.slow
def test_our_own_export_is_tuned_again(tmp_path, brief_fuzzy_search):
    ours = tuner.tune(PLANT, controller="fuzzy", sets=3, **LOOP)
    tuner.save(tmp_path, design=ours)
    roles = {"fuzzy_inputs": "error,rate", "fuzzy_output": "drive,change"}
    again = tuner.tune(PLANT, controller=tmp_path / "controller.fll", goal="load", **LOOP, **roles)
    assert again.metrics.ms <= 1.4 and again.metrics.load_iae < 1.3 * ours.metrics.load_iae


@pytest.mark.slow
def test_the_rules_run_in_a_trial_on_the_host(tmp_path):
    file = written(tmp_path, table_of_rules())
    design = tuner.tune(
        "0.4/((4*s+1)*(s+1))", period=0.1, limits=(0, 255), controller=file, **ROLES
    )
    with tuner.connect(Oven(), safe_range=(-5, 95), setpoint=40, out=tmp_path) as rig:
        tried = rig.try_(design)
    assert tried.measured == pytest.approx(tried.predicted, rel=0.1, abs=0.5)
