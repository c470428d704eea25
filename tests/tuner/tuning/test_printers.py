"""Printers' laws beside a second writing of them, and gains scored on the true heater."""

import autotune
import numpy as np
import printers
import pytest
from msgspec.structs import replace
from reference_data import SHARED
from support import needs_shared, run

import tuner
from firmware_bridge import targets
from tuner.specification.specify import specify
from tuner.structures.lookup import structure_of


@pytest.mark.parametrize("seed", [0, 2], ids=["hot end", "bed"])
@pytest.mark.parametrize("firmware", ["klipper", "marlin"])
def test_the_whole_law_gives_the_firmwares_own_drive(firmware, seed):
    heater, period = printers.random_heater(seed), printers.PERIODS[firmware]
    gains = [50.0, 0.7, 800.0] if heater.is_bed else [22.0, 1.1, 110.0]
    _, _, readings, drives, _ = printers.run(heater, firmware, gains, 400, seed, fan_at=300).T
    settings = {"hold_time": 2.399} if firmware == "klipper" else {}
    law = targets.load(firmware, **settings).whole.at(period, 0.0, 1.0)
    fixed = law.settings, (*np.divide(gains, 255), 0.0, 1.0, 1.0)
    state, ours = law.recording.start(fixed, printers.ROOM, 0.0), []
    for reading in readings:
        drive, *state = law.recording.step(fixed, state, heater.target, reading)
        ours.append(drive)
    assert len(set(drives)) > 20
    assert np.mean(np.abs(ours - drives) < 1e-9) > 0.995


@pytest.fixture(scope="module")
def heat_up(tmp_path_factory):
    heater = printers.random_heater(1)
    gains, text = autotune.logged("klippy.log", heater, 1)
    (path := tmp_path_factory.mktemp("printer") / "klippy.log").write_text(text)
    return heater, gains, tuner.fit(path)


def test_one_heat_up_beats_the_autotune_on_the_true_heater(heat_up):
    heater, gains, model = heat_up
    design = tuner.tune(model)
    asked, own = design.requirements, structure_of(design).own_gains(design)
    assert (asked.target, asked.goal, asked.move.end) == ("klipper", "improve", heater.target)
    assert design.current.gains == tuple(gains)
    theirs, ours = (printers.score(heater, "klipper", each, 5) for each in (gains, own))
    assert autotune.losses(theirs, ours, asked.ms) == []
    assert ours.time < 0.9 * theirs.time
    # What the user is told of both holds on the true heater too.
    assert design.metrics.settling_time == pytest.approx(ours.time, rel=0.15)
    assert design.current.metrics.settling_time == pytest.approx(theirs.time, rel=0.15)
    assert f"[extruder]\ncontrol: pid\npid_Kp: {own[0]:.6g}" in tuner.export(design)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("heater", "line", "define"),
    [("extruder", "M301 P", "DEFAULT_Kp"), ("heater_bed", "M304 P", "DEFAULT_bedKp")],
)
def test_marlins_export_is_one_command_among_comments(heater, line, define, tmp_path):
    plant = "--plant", "1.2*exp(-3*s)/(90*s+1)", "--limits", 0, 255, "--controller", "pi"
    run("tune", *plant, "--target", "marlin", "--heater", heater, "--step", 5, "--out", tmp_path)
    text, kp = (
        (tmp_path / "controller.gcode").read_text(),
        tuner.load(tmp_path / "design.json").controller.kp,
    )
    (command,) = (each for each in text.splitlines() if not each.startswith(";"))
    assert command.startswith(f"{line}{kp:.6g} I")
    assert f"#define {define} {kp:.6g}" in text


@pytest.mark.parametrize(
    "move",
    [
        {"to": 400},
        {"to": 280},
        {"from_": 300, "to": 200},
        {"setpoints": [290]},
        {"setpoints": [200, 290]},
        {"from_": 200, "step": 90},
        {"operating_input": 0.9},
        {"profile": {"time": [0, 60, 300], "setpoint": [200, 290, 290]}},
    ],
    ids=str,
)
def test_a_move_that_reaches_max_temp_is_refused(heat_up, move):
    model = heat_up[2]
    model = replace(model, machine=replace(model.machine, max_output=280.0))
    with pytest.raises(ValueError, match="max_temp is 280"):
        specify(model, **move)
    assert specify(model, to=270).spec.requirements.move.end == 270


@needs_shared
@pytest.mark.slow
def test_the_shared_logs_keep_their_max_temp_and_their_heater():
    refused = run("tune", SHARED / "cases/klippy_hot_end.log", "--to", 400)
    assert (refused.exit_code, "max_temp is 280" in refused.stderr) == (2, True)
    bed = tuner.fit(SHARED / "cases/klippy_bed.log")
    assert "\n[heater_bed]\n" in tuner.export(tuner.tune(bed), name="ender3")
    assert "\nM304 P" in tuner.export(tuner.tune(bed, target="marlin"), name="ender3")
