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
from tuner.designs.base.lookup import own_gains
from tuner.designs.request.firmware import possible_settings
from tuner.designs.request.specify import specify
from tuner.logs.file import LogFile
from tuner.logs.read import Reading, read_records


def marlin(version, period=0.164, **more):
    return printers.Build("marlin", version, period, states_version=True, **more)


BUILDS = {
    "Klipper 0.13": printers.USUAL["klipper"],
    "Klipper 0.12": printers.USUAL["klipper"]._replace(version="0.12.0-458", hold=4.05),
    "Marlin 1.1.9": marlin("1.1.9"),
    "Marlin 2.0.8": marlin("2.0.8", 0.08),
    "Marlin 2.0.9.7": marlin("2.0.9.7", reheated=True),
    "Marlin 2.1.2.1": marlin("2.1.2.1"),
    "Prusa 3.11": printers.USUAL["prusa"]._replace(version="3.11.0", period=0.164),
    "Prusa 3.13": printers.USUAL["prusa"],
}


@pytest.mark.parametrize("seed", [0, 2], ids=["hot end", "bed"])
@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
def test_the_law_that_a_log_names_gives_the_firmwares_own_drive(build, seed):
    heater = printers.random_heater(seed)
    gains = [50.0, 0.7, 800.0] if heater.is_bed else [22.0, 1.1, 110.0]
    write = printers.klippy_log if build.name == "klipper" else printers.marlin_log
    file = LogFile("log", write(heater, gains, seed, build).encode())
    machine = read_records(file, Reading())[0].machine
    _, _, readings, drives, _ = printers.run(heater, build, gains, 400, seed, fan_at=300).T
    drives *= machine.limits[1]
    settings, _ = possible_settings(
        machine.target, machine, machine.settings, build.period, machine.part
    )
    target = targets.load(machine.target, **settings | ({"reheated": 1} if build.reheated else {}))
    law = target.whole.at(build.period, *machine.limits)
    fixed = law.settings, (*np.divide(gains, target.units(law)), 0.0, 1.0, 1.0)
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
    asked, own = design.requirements, own_gains(design)
    assert (asked.target, asked.goal, asked.move.end) == ("klipper", "improve", heater.target)
    assert design.current.gains == tuple(gains)
    theirs, ours = (printers.score(heater, "klipper", each, 5) for each in (gains, own))
    assert autotune.losses(theirs, ours, asked.ms) == []
    assert ours.time < 0.9 * theirs.time
    # What the user is told of both holds on the true heater too.
    assert design.metrics.settling_time == pytest.approx(ours.time, rel=0.15)
    assert design.current.metrics.settling_time == pytest.approx(theirs.time, rel=0.15)
    assert f"[extruder]\ncontrol: pid\npid_Kp: {own[0]:.6g}" in tuner.export(design)
    assert "delete" not in tuner.export(design)  # The log shows no option of another control.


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


@pytest.mark.parametrize(
    ("build", "settings"),
    [(marlin("2.1.2.1", 0.01), {"derivative_kick": 1}), (BUILDS["Prusa 3.11"], {})],
    ids=["Marlin", "Prusa"],
)
def test_a_quicker_board_is_simulated_at_the_usual_period(build, settings):
    heater, gains = printers.random_heater(0)._replace(noise=0.0, quantum=1e-6), (22.0, 1.1, 110.0)
    firmware = targets.load(build.name, board_period=build.period, **settings)
    law = firmware.whole.at(firmware.period(1.0), 0.0, 1.0)
    fixed = law.settings, (*np.divide(gains, firmware.units(law)), 0.0, 1.0, 1.0)
    time, truth = printers.run(heater, build, gains, 250, 0).T[:2]
    state, heat, ours = law.recording.start(fixed, printers.ROOM, 0.0), printers.cold(), []
    for _ in (ticks := np.arange(0, 249, law.period)):
        ours.append(heat[2])
        drive, *state = law.recording.step(fixed, state, heater.target, heat[2])
        heat = printers._warm(heater, heat, drive, False, law.period)
    assert ours == pytest.approx(np.interp(ticks, time, truth), abs=0.5)


@pytest.mark.parametrize(
    ("version", "reheated", "seed", "kicks"),
    [("1.1.9", False, 2, 0), ("2.0.8", False, 0, 0), ("2.1.2", False, 0, 1), ("2.1.2", True, 0, 1)],
)
def test_the_drive_tells_the_law_of_a_log_with_no_version(version, reheated, seed, kicks, tmp_path):
    heater, build = printers.random_heater(seed), printers.Build("marlin", version, 0.164)
    gains = (50.0, 0.7, 800.0) if heater.is_bed else (22.2, 1.08, 114.0)
    text = printers.marlin_log(heater, gains, 1, build._replace(reheated=reheated))
    (path := tmp_path / "serial.log").write_text(text)
    asked = specify(tuner.fit(path)).spec.requirements
    known = asked.known_settings
    assert (known["marlin_1"], known["derivative_kick"]) == (version == "1.1.9", kicks)
    assert (asked.settings.get("reheated", 0), asked.settings["board_period"]) == (reheated, 0.164)
    # A build that kicks does so in one way on its first heat-up, and in another on later ones.
    assert any(law["reheated"] != reheated for law in asked.other_laws) == kicks


@needs_shared
@pytest.mark.slow
def test_a_quicker_heat_up_hardly_slows_the_recovery_from_the_fan():
    heater = printers.Heater(
        52.01, 2.04, 0.7369, 9.182, 0.0644, 0.035, 6e-4, 5.607, 235.0, 0.05, 0.05
    )
    design = tuner.tune(tuner.fit(SHARED / "cases" / "klippy_hot_end.log"))
    both = design.current.gains, own_gains(design)
    theirs, ours = (printers.score(heater, "klipper", each, 5) for each in both)
    assert autotune.losses(theirs, ours, design.requirements.ms) == []
    assert ours.recovery < 1.3 * theirs.recovery


def test_gains_for_an_unknown_marlin_hold_under_each_law_and_the_notice_says_how(tmp_path):
    heater, gains = printers.random_heater(4), (22.2, 1.08, 114.0)
    without_gains = printers.marlin_log(heater, gains, 1).partition("\n")[2]
    (path := tmp_path / "serial.log").write_text(without_gains)
    design = tuner.tune(tuner.fit(path), current=gains)
    own = own_gains(design)
    scores = [
        printers.score(heater, marlin(version, period, reheated=reheated), own, 5)
        for version, reheated in (("2.0.8", False), ("2.1.2.1", False), ("2.1.2.1", True))
        for period in (0.164, 0.01)
    ] + [printers.score(heater, marlin("1.1.9"), own, 5)]
    time, overshoot, _, ms = np.max([score[:4] for score in scores], axis=0)
    (told,) = (each.fields for each in design.notices if each.code == "other-laws")
    assert design.metrics.ms == pytest.approx(ms, rel=0.15)
    assert max(told["settling_time"], design.metrics.settling_time) == pytest.approx(time, rel=0.15)
    assert told["overshoot"] == pytest.approx(overshoot, abs=0.7)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "target", "seconds"),
    [("marlin_capped.log", "marlin", 149), ("prusa_mk3.log", "prusa", 142)],
)
def test_the_logged_gains_take_their_true_time(name, target, seconds):
    design = tuner.tune(tuner.fit(SHARED / "cases" / name))
    assert design.requirements.target == target
    assert design.current.metrics.settling_time == pytest.approx(seconds, rel=0.04)
    said = " ".join([*map(str, design.notices), tuner.export(design)])
    assert ("PID_FUNCTIONAL_RANGE" in said) == (target == "marlin")
