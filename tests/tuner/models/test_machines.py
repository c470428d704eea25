"""From a machine's own file to its true constants, and on to text that can be pasted."""

import json
import re

import flights
import machine_files as files
import numpy as np
import pytest
import yaml
from reference_data import LOGS, SHARED
from support import needs_shared, run

import tuner
from firmware_bridge import targets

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


@pytest.mark.slow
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


def test_a_printer_that_only_held_its_temperature_is_asked_for_a_heat_up(tmp_path):
    rng = np.random.default_rng(0)
    reports = zip(rng.normal(215, 0.1, 40), rng.integers(60, 80, 40), strict=True)
    text = "M155 S2\n" + "".join(f"T:{t:.2f} /215.00 @:{drive}\n" for t, drive in reports)
    assert tuner.fit(saved(tmp_path, text)).refusal.endswith("held that for two minutes.")


FLOWN = np.array([45.0, 80, 30])


def flight(seed, seconds=20):
    craft = flights.random_craft(rng := np.random.default_rng(seed))
    return craft, flights.blackbox(craft, FLOWN, rng, seconds)


def assert_shows(model, craft):
    """At 15 Hz, where such a loop crosses over. The gyro's filter is part of the plant."""
    s = 30j * np.pi
    lags = (s + craft.drag) * (craft.lag * s + 1) * (s / (2 * np.pi * craft.gyro_hz) + 1)
    truth = craft.gain * np.exp(-s * flights.PERIOD * craft.late) / lags
    held = model.plant.linear().response(s.imag) * np.exp(-s * model.period / 2)
    assert (model.refusal, held) == (None, pytest.approx(truth, rel=0.12))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_vibration_does_not_bias_a_flights_model(seed, tmp_path):
    craft, text = flight(seed)
    assert_shows(tuner.fit(saved(tmp_path, text)), craft)


@pytest.mark.slow
def test_nor_that_of_a_flight_in_plain_columns():
    craft, text = flight(0, seconds=30)
    time, *terms, setpoint, gyro, _ = np.loadtxt(text.splitlines()[1:], delimiter=",").T
    log = {"t": time / 1e6, "u": np.sum(terms, axis=0).clip(-500, 500), "sp": setpoint, "y": gyro}
    assert_shows(tuner.fit(log), craft)


@pytest.mark.slow
def test_a_hover_is_refused(tmp_path, monkeypatch):
    fly = flights._fly
    monkeypatch.setattr(flights, "_fly", lambda c, k, sticks, *rest: fly(c, k, sticks / 80, *rest))
    assert "The sticks move too little" in tuner.fit(saved(tmp_path, flight(0, 5)[1])).refusal


@pytest.mark.slow
def test_a_flight_gives_settings_that_hold_on_the_true_craft(tmp_path):
    craft, text = flight(0)
    design = tuner.tune(tuner.fit(saved(tmp_path, text)))
    pasted = np.array(re.findall(r"set [pid]_roll = (\d+)", tuner.export(design)), float)
    assert flights.judged(craft, pasted)[0] == pytest.approx(design.metrics.ms, rel=0.1)
    assert design.metrics.noise_gain <= 1.51 * design.current.metrics.noise_gain
    assert pasted[1] > FLOWN[1] / 2


def test_betaflights_law_gives_the_pid_sum_of_a_second_writing():
    _, *terms, aims, gyros = files.flight(FLOWN, rows=600).T
    law = targets.load("betaflight").configured(90.0, 150.0).law.at(0.001, -500.0, 500.0)
    fixed = law.settings, (*FLOWN * flights.SCALES, 0.0, 1.0, 1.0)
    state, ours = law.recording.start(fixed, 0.0, 0.0), []
    for aim, gyro in zip(aims, gyros, strict=True):
        drive, *state = law.recording.step(fixed, state, aim, gyro)
        ours.append(drive)
    assert ours == pytest.approx(np.sum(terms, axis=0).clip(-500, 500))


@pytest.mark.slow
def test_esphomes_gains_are_for_a_share_though_its_log_is_in_percent(tmp_path):
    design = tuner.tune(tuner.fit(saved(tmp_path, files.esphome())))
    pasted = yaml.safe_load(tuner.export(design))["climate"][0]["control_parameters"]
    assert (design.current.gains, design.controller.period) == ((0.25, 0.001, 2), 10)
    assert pasted["kp"] == pytest.approx(design.controller.kp / 100)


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


@pytest.mark.slow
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
