"""The lines to paste set the right heater or axis, and all that the simulation relies on."""

import re

import machine_files as files
import numpy as np
import pytest
import yaml

from firmware_bridge import targets
from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.pid import Gains

SCALES = np.array([0.032029, 0.244381, 0.000529])
PASTED = "klipper", "marlin", "prusa", "esphome", "betaflight"


def handover(firmware, gains=(1.0, 10.0, 0.02), high=100.0, name="controller", **fields):
    law = firmware.law.at(0.25, 0.0, high)
    return Handover(law, Gains(*gains, 0.0, 1.0, 1.0), 0.0, name, (), **fields)


def lines(target, settings=None, **options):
    """Those that are no comments."""
    firmware = targets.load(target, **settings or {})
    text = firmware.export(handover(firmware, **options))
    return [line for line in text.splitlines() if not line.startswith(("#", ";"))]


@pytest.mark.parametrize("name", ["controller", "ender3", "extruder", "bed", "roll"])
@pytest.mark.parametrize(
    ("target", "part", "expected"),
    [
        ("marlin", "heater_bed", "M304 P"),
        ("marlin", "Bed", "M304 P"),
        ("marlin", "chamber", "M309 P"),
        ("marlin", "Hot End", "M301 P"),
        ("marlin", "extruder1", "M301 E1 P"),
        ("klipper", "Bed", "[heater_bed]"),
        ("klipper", "extruder0", "[extruder]"),
        ("klipper", "Chamber", "[heater_generic Chamber]"),
        ("klipper", "heater_generic bed", "[heater_generic bed]"),
        ("betaflight", "pitch", "set p_pitch"),
    ],
)
def test_a_name_never_changes_the_heater_or_axis(target, part, expected, name):
    targets.load(target).check_part(part)
    assert any(line.startswith(expected) for line in lines(target, name=name, part=part))


@pytest.mark.parametrize(
    ("target", "part"),
    [("marlin", "vat"), ("marlin", "extruder9"), ("klipper", "a]\n[b"), ("betaflight", "extruder")],
)
def test_a_part_that_the_firmware_lacks_is_refused(target, part):
    with pytest.raises(ExportError, match=r"no (heater|axis)"):
        targets.load(target).check_part(part)
    with pytest.raises(ExportError, match=r"no (heater|axis)"):
        lines(target, part=part, name="extruder")


@pytest.mark.parametrize("name", ["controller", "ender3"])
@pytest.mark.parametrize("target", ["marlin", "betaflight"])
def test_a_missing_part_is_asked_for(target, name):
    with pytest.raises(ExportError, match="Set --name to"):
        lines(target, name=name, setpoint=60.0)
    assert lines("marlin", name=name, setpoint=210.0)[0].startswith("M301 P")


def test_a_name_stands_in_only_for_a_missing_part():
    assert lines("marlin", name="bed")[0].startswith("M304")
    assert "set p_pitch = 31" in lines("betaflight", name="pitch")
    assert lines("klipper")[0] == "control: pid"


def test_which_targets_name_a_part_and_take_a_safe_output():
    loaded = {name: targets.load(name) for name in targets.PID_NAMES}
    assert {name for name, each in loaded.items() if not each.takes_safe_output} == {
        *PASTED,
        "prusa",
    }
    assert {name for name, each in loaded.items() if each.check_part} == {*PASTED} - {"esphome"}


@pytest.mark.parametrize(
    ("part", "feature", "older", "newer"),
    [
        ("extruder", "PIDTEMP", "DEFAULT_Kp", "DEFAULT_KP"),
        ("bed", "PIDTEMPBED", "DEFAULT_bedKp", "DEFAULT_BED_KP"),
        ("chamber", "PIDTEMPCHAMBER", "DEFAULT_chamberKp", "DEFAULT_CHAMBER_KP"),
    ],
)
def test_marlins_configuration_is_given_in_both_spellings(part, feature, older, newer):
    text = (marlin := targets.load("marlin")).export(handover(marlin, part=part))
    defined = dict(re.findall(r"#define (\w+) ?(.*)", text))
    assert (defined[feature], defined[older], defined[newer]) == ("", "2.55", "2.55")


@pytest.mark.parametrize("target", ["klipper", "marlin"])
def test_a_limit_that_may_be_a_cap_is_refused_until_full_power_is_given(target):
    firmware, told = targets.load(target), targets.load(target, full_power=180.0)
    for high in (1, 100, 255, 1023):
        assert firmware.cautions(handover(firmware, high=high)) == []
    with pytest.raises(ExportError, match="--firmware-setting full_power"):
        firmware.cautions(handover(firmware, high=180))
    assert told.cautions(handover(told, high=180)) == []
    with pytest.raises(ExportError, match="more than full power"):
        told.cautions(handover(told, high=255))


def test_a_cap_does_not_scale_the_gains():
    capped = {"settings": {"full_power": 255.0}, "high": 180, "part": "extruder"}
    assert lines("marlin", **capped) == ["M301 P1.0 I10.0 D0.02"]
    assert "pid_Kp: 1.0" in lines("klipper", **capped)


def test_esphome_gets_the_target_no_deadband_and_a_fresh_integral():
    (climate,) = yaml.safe_load("\n".join(lines("esphome", setpoint=60.0)))["climate"]
    assert climate["default_target_temperature"] == 60
    assert climate["deadband_parameters"] == {"threshold_low": 0, "threshold_high": 0}
    rule = climate["on_control"][0]["if"]
    assert f"id({climate['id']}).mode == climate::CLIMATE_MODE_OFF" in rule["condition"]["lambda"]
    assert rule["then"] == [{"climate.pid.reset_integral_term": climate["id"]}]


def test_betaflights_lines_switch_dynamic_d_off_under_both_its_names():
    assert lines("betaflight", gains=SCALES * (45, 80, 35), part="pitch") == [
        "set simplified_pids_mode = OFF",
        "set d_min_pitch = 0",
        "set d_max_pitch = 0",
        "set p_pitch = 45",
        "set i_pitch = 80",
        "set d_pitch = 35",
    ]


def test_betaflight_gets_a_gain_over_200_only_where_it_takes_one():
    high = {"gains": SCALES * (45, 80, 220), "part": "roll"}
    with pytest.raises(ExportError, match="max_gain 250"):
        lines("betaflight", **high)
    assert "set d_roll = 220" in lines("betaflight", {"max_gain": 250.0}, **high)


@pytest.mark.parametrize(("part", "factor"), [("yaw", 1.0), ("roll", 2.5)])
def test_gains_are_not_given_to_an_axis_with_another_law(part, factor):
    with pytest.raises(ExportError, match="yaw's"):
        lines("betaflight", {"iterm_factor": factor}, part=part)


def test_yaws_law_gives_the_pid_sum_of_a_second_writing():
    _, *terms, aims, gyros = files.flight((45, 40, 20), rows=600, p_hz=70, i_factor=2.5).T
    firmware = targets.load("betaflight", dterm_lpf1_hz=90.0, iterm_factor=2.5, yaw_lowpass_hz=70.0)
    law = firmware.law.at(0.001, -500.0, 500.0)
    fixed = law.settings, (*np.divide((45, 40, 20), firmware.units(law)), 0.0, 1.0, 1.0)
    state, ours = law.recording.start(fixed, 0.0, 0.0), []
    for aim, gyro in zip(aims, gyros, strict=True):
        drive, *state = law.recording.step(fixed, state, aim, gyro)
        ours.append(drive)
    assert ours == pytest.approx(np.sum(terms, axis=0).clip(-500, 500))


@pytest.mark.parametrize(
    ("options", "deleted"),
    [
        (("control", "pid_kp", "filament_diameter"), None),
        (("control", "max_delta"), "max_delta"),
        (("heater_power", "filament_diameter", "cooling_fan"), "heater_power, cooling_fan"),
        ((), "max_delta, and any options of Kalico's MPC such as heater_power,"),
    ],
)
def test_klippers_export_names_the_options_that_would_stop_the_start(options, deleted):
    text = (klipper := targets.load("klipper")).export(handover(klipper, options=options))
    found = re.search(r"Also delete (.*) from that section", text.replace("\n# ", " "))
    assert (found and found[1]) == deleted
