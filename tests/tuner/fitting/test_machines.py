"""From a machine's own file to its true constants, and on to text that can be pasted."""

import json
import re

import machine_files as files
import numpy as np
import pytest
import yaml
from reference_data import LOGS, SHARED
from support import needs_shared, run

import tuner

CASES = SHARED / "cases"


def saved(folder, text, name="log.txt"):
    (folder / name).write_text(text)
    return folder / name


def constants(model, truth):
    return {name: model.parameters[name] for name in truth}


@pytest.mark.parametrize(("kind", "truth"), [("Elevator", files.ELEVATOR), ("Arm", files.ARM)])
def test_sysids_json_gives_the_four_constants(kind, truth, tmp_path):
    tests = files.sysid_tests(truth, arm=kind == "Arm")
    model = tuner.fit(saved(tmp_path, files.sysid_json(tests, kind, "Radians")))
    assert (model.structure, model.warnings) == (kind.lower(), [])
    assert constants(model, truth) == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize(
    ("structure", "truth"),
    [("simple-motor", files.FLYWHEEL), ("elevator", files.ELEVATOR), ("arm", files.ARM)],
)
def test_a_wpilog_shows_by_its_motion_what_the_mechanism_is(structure, truth, tmp_path):
    tests = files.sysid_tests(truth, arm=structure == "arm")
    model = tuner.fit(files.write_wpilog(tmp_path / "log.wpilog", {"joint": tests}))
    assert model.structure == structure
    assert constants(model, truth) == pytest.approx(truth, rel=0.03)


def test_a_simple_motor_that_spins_on_is_a_flywheel(tmp_path):
    tests = files.sysid_tests(files.FLYWHEEL, seconds=8, step=7)
    path = saved(tmp_path, files.sysid_json(tests, "Simple", "Rotations", 1.0))
    for name, structure in (("auto", "flywheel"), ("simple-motor", "simple-motor")):
        model = tuner.fit(path, model=name)
        assert model.structure == structure
        assert constants(model, files.FLYWHEEL) == pytest.approx(files.FLYWHEEL, rel=0.03)


def test_an_elevator_that_only_went_up_is_refused(tmp_path):
    tests = {k: v for k, v in files.sysid_tests(files.ELEVATOR).items() if "forward" in k}
    model = tuner.fit(saved(tmp_path, files.sysid_json(tests, "Elevator")))
    assert "friction and gravity look alike" in model.refusal


def test_a_sweep_gives_its_plant_and_a_report_with_nothing_in_time(tmp_path, recwarn):
    result = run("fit", saved(tmp_path, files.bode()), "--out", tmp_path, "--json")
    found = json.loads(result.stdout)["parameters"]
    assert found == pytest.approx({"gain": 2, "time_constant": 0.2, "delay": 0.01}, rel=1e-3)
    assert (result.exit_code, [str(each.message) for each in recwarn]) == (0, [])


@pytest.mark.slow
def test_a_robots_json_is_a_log_to_the_command_line(tmp_path):
    path = saved(
        tmp_path, files.sysid_json(files.sysid_tests(files.ELEVATOR), "Elevator"), "a.json"
    )
    assert run("tune", path, "--out", tmp_path).exit_code == 0
    gains = tuner.load(tmp_path / "design.json").controller
    assert f"new PIDController({gains.kp:.3g}"[:-1] in (tmp_path / "ControllerPid.java").read_text()


@pytest.mark.slow
def test_a_flight_gives_settings_that_hold_on_the_true_craft(tmp_path):
    flown = 30, 80, 45
    result = run("tune", saved(tmp_path, files.blackbox_csv(files.flight(flown, rows=12_000))))
    pasted = [int(gain) for gain in re.findall(r"set [pid]_roll = (\d+)", result.stdout)]

    def error(gains):
        aim, gyro = files.flight(gains, rows=6000, seed=1)[:, 4:].T
        return np.abs(aim - gyro).mean()

    assert len(pasted) == 3
    assert error(pasted) < 0.9 * error(flown)


@pytest.mark.slow
def test_a_homes_history_gives_esphomes_yaml(tmp_path):
    path = saved(tmp_path, files.home_assistant())
    assert (
        run("tune", path, "--period", 60, "--relay-period", 900, "--out", tmp_path).exit_code == 0
    )
    pasted = yaml.safe_load((tmp_path / "controller.yaml").read_text())
    kp, ki, kd = (pasted["climate"][0]["control_parameters"][key] for key in ("kp", "ki", "kd"))
    assert pasted["output"][0]["period"] == "900000ms"
    s = 1j * np.geomspace(1e-6, np.pi / 60, 2000)
    room = 6 * np.exp(-(600 + 450 + 30) * s) / (7200 * s + 1)
    distance = 1 + room * (kp + ki / s + kd * (1 - np.exp(-60 * s)) / 60)
    assert 1.2 < 1 / np.abs(distance).min() < 1.4 * 1.2


@needs_shared
@pytest.mark.parametrize(
    ("name", "truth"), [("elevator", (0.25, 6, 0.35, 0.55)), ("arm", (0.2, 1.9, 0.12, 0.7))]
)
def test_the_shared_mechanisms_constants(name, truth):
    model = tuner.fit(*sorted(CASES.glob(f"{name}_*.csv")), model=name)
    assert [*constants(model, files.ARM).values()] == pytest.approx(truth, rel=0.02)


@needs_shared
def test_the_shared_sweep_and_workbook():
    belt = tuner.fit(CASES / "belt_bode.csv")
    ringing = np.abs(belt.to_control().poles().imag).max()
    assert ringing == pytest.approx(np.sqrt(24 / 2e-4 + 24 / 6e-4), rel=0.01)
    assert (belt.refusal, belt.parameters["gain"]) == (None, pytest.approx(500, rel=0.02))
    assert tuner.fit(LOGS / "tclab_step.xlsx").parameters["gain"] == pytest.approx(0.3626, rel=0.01)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "pasted"),
    [
        (["klippy_hot_end.log"], r"\[extruder\]\ncontrol: pid\npid_Kp: \d"),
        (["heattest.txt"], r"\[extruder\]\ncontrol: pid\npid_Kp: \d"),
        (["klippy_bed.log"], r"\[heater_bed\]\ncontrol: pid\npid_Kp: \d"),
        (["marlin_serial.log"], r"\nM301 P[\d.]+ I[\d.]+ D[\d.]+\n"),
        (["marlin_terminal.txt", "--sample-time", 1], r"\nM301 P[\d.]+ I[\d.]+ D[\d.]+\n"),
        (["home_assistant.csv"], r"control_parameters:\n +kp: [\d.]+\n"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_the_shared_files_go_to_text_that_can_be_pasted(arguments, pasted):
    result = run("tune", CASES / arguments[0], *arguments[1:])
    assert result.exit_code == 0
    assert re.search(pasted, result.stdout)
