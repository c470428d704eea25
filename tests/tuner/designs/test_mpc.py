"""MPC's laws beside a second writing of them, and its constants beside the true heater's."""

import configparser

import numpy as np
import printer_mpc
import printers
import pytest
from reference_data import SHARED
from support import needs_shared, run

import tuner
from firmware_bridge import targets
from firmware_bridge.laws.mpc import CONSTANTS
from plants.machine import Machine
from tuner.logs.kalico_mpc import with_mpc

HOT_END = printers.Heater(52.0, 2.0, 0.74, 9.2, 0.064, 0.035, 6e-4, 5.6, 235.0, 0.05, 0.05)
WATTS = {"heater_power": 40.0}
ONE_LAG = "400/((120*s+1)*(4*s+1))"
"""With 40 W, it has a heat capacity of 12 J/K and an ambient transfer of 0.1 W/K."""


def on_plant(target, plant=ONE_LAG, **more):
    job = {"limits": (0, 1), "from_": 25, "to": 200, "tolerance": 1, "firmware_settings": WATTS}
    return tuner.tune(plant, target=target, **job | more)


def options_in(text):
    (parser := configparser.ConfigParser()).read_string(text)
    return parser["extruder"]


def codes(design):
    return {notice.code for notice in design.notices}


@pytest.fixture(scope="module")
def stock_model(tmp_path_factory):
    """Of a heat-up under Marlin's stock constants, with the true watts."""
    path = tmp_path_factory.mktemp("mpc") / "serial.log"
    path.write_text(printer_mpc.serial_log(HOT_END, printer_mpc.STOCK._replace(power=52.0), 1))
    return tuner.fit(path)


@pytest.fixture(scope="module")
def design(stock_model):
    return tuner.tune(stock_model)


def test_marlins_law_sends_what_its_second_writing_does():
    constants = printer_mpc.STOCK
    _, _, readings, drives, wanted = printer_mpc.run(HOT_END, constants, 300, seed=0).T
    law = targets.load("marlin-mpc", heater_power=constants.power).whole.at(0.164, 0, 255)
    fixed, sent = (law.settings, constants[1:4]), []
    state = law.recording.start(fixed, printers.ROOM, 0.0)
    for reading, target in zip(readings, wanted, strict=True):
        output, *state = law.recording.step(fixed, state, target, reading)
        sent.append(output)
    assert sent == pytest.approx(255 * drives)


def test_kalicos_law_sends_what_kalico_did():
    """The duties are those that Kalico's own heater sent, for these readings and constants."""
    law = targets.load("kalico-mpc", heater_power=40.0).whole.at(0.3, 0, 1)
    fixed, sent = (law.settings, (12.0, 0.25, 0.1)), []
    state = law.recording.start(fixed, 25.0, 0.0)
    for step in range(400):
        reading = 25 + 35 * np.tanh(step / 50) + 0.3 * np.sin(step)
        output, *state = law.recording.step(fixed, state, 61.0, reading)
        sent.append(output)
    duties = [
        1.0,
        0.331027,
        0.193312,
        0.202599,
        0.204662,
        0.178322,
        0.227351,
        0.20842,
        0.205767,
        0.251164,
    ]
    assert sent[20::40] == pytest.approx(duties, abs=1e-5)


@pytest.mark.parametrize("target", targets.MPC_NAMES)
def test_a_heater_that_obeys_the_model_gets_its_own_constants(target):
    found = on_plant(target).controller
    assert [getattr(found, name) for name in CONSTANTS] == pytest.approx([12, 0.25, 0.1], rel=0.03)


def test_the_figures_are_those_of_the_true_heater(design):
    ours = printer_mpc.constants_in(tuner.export(design))
    theirs = printer_mpc.STOCK._replace(power=52.0)
    for constants, metrics in ((ours, design.metrics), (theirs, design.current.metrics)):
        true = printer_mpc.score(HOT_END, constants, seed=2)
        assert metrics.settling_time == pytest.approx(true.time, rel=0.06)
        assert metrics.ms == pytest.approx(true.ms, rel=0.06)
    assert tuner.verdict(design).grade == "good"
    assert printer_mpc.score(HOT_END, ours, seed=2).overshoot < 1


def test_marlins_allowance_for_the_fan_is_kept(stock_model, design):
    found = printer_mpc.constants_in(tuner.export(design))
    assert found.with_fan - found.transfer == pytest.approx(0.097 - 0.068, abs=1e-5)
    halved = tuner.tune(stock_model, firmware_settings={"heater_power": 26})
    in_fewer_watts = printer_mpc.constants_in(tuner.export(halved))
    assert in_fewer_watts == pytest.approx(np.multiply(found, [0.5, 0.5, 1, 0.5, 0.5]), rel=0.02)


def test_the_first_of_kalicos_list_stands_for_the_ambient_transfer():
    options = {"control": "mpc", "heater_power": "40", "ambient_transfer": "0.2"}
    options |= {"fan_ambient_transfer": "0.08, 0.1, 0.11"}
    assert with_mpc(Machine(), options).constants == {"ambient_transfer": 0.2}
    machine = with_mpc(Machine(), options | {"cooling_fan": "fan"})
    assert [*machine.constants.values()] == [0.08, 0.1, 0.11]
    assert with_mpc(Machine(), options | {"control": "pid"}) == Machine()


@needs_shared
def test_kalicos_list_moves_with_the_ambient_transfer(tmp_path):
    text = (SHARED / "cases" / "kalico_mpc.log").read_text()
    listed = "fan_ambient_transfer = 0.05, 0.07, 0.08\nsmoothing = 0.7\npid_kp"
    (path := tmp_path / "klippy.log").write_text(text.replace("pid_kp", listed))
    options = options_in(tuner.export(tuner.tune(tuner.fit(path))))
    transfers = [float(each) for each in options["fan_ambient_transfer"].split(",")]
    assert transfers == pytest.approx([0.085, 0.105, 0.115], abs=0.003)
    assert (transfers[0], options["smoothing"]) == (float(options["ambient_transfer"]), "0.7")


@needs_shared
def test_a_marlin_log_under_mpc_gets_an_m306_line(tmp_path):
    shown = run("tune", SHARED / "cases" / "marlin_mpc.log", "--out", tmp_path).stdout
    found = printer_mpc.constants_in((tmp_path / "controller.gcode").read_text())
    # The log's steepest rise is 3 °C/s, and it holds 175 °C above the room with 58.5 of 127 counts.
    assert found[:4] == pytest.approx((40, 13.3, 0.25, 0.105), rel=0.1)
    assert "M306 E0 P40" in shown and "M301" not in shown


@needs_shared
def test_a_kalico_log_under_its_true_constants_keeps_them():
    design = tuner.tune(tuner.fit(SHARED / "cases" / "kalico_mpc.log"))
    options = options_in(tuner.export(design))
    assert (tuner.verdict(design).grade, options["control"]) == ("keep your gains", "mpc")
    assert [float(options[name]) for name in CONSTANTS] == [16, 0.2, 0.085]


@needs_shared
def test_a_pid_is_compared_with_the_mpc_that_replaces_it(tmp_path):
    log = SHARED / "cases" / "klippy_hot_end.log"
    flags = "--target", "kalico-mpc", "--firmware-setting", "heater_power", 52.01
    shown = run("tune", log, *flags, "--out", tmp_path).stdout
    design = tuner.load(tmp_path / "design.json")
    assert (design.current.target, design.current.kept) == ("klipper", False)
    assert design.current.metrics.settling_time == pytest.approx(87, rel=0.05)
    # This heater has two lags, so the search may move the capacity by a fifth from the true one.
    assert design.controller.block_heat_capacity == pytest.approx(2.04 + 9.182, rel=0.2)
    assert "23.613" in shown and "feedforward-unseen" in codes(design)
    assert run("check", log, "--design", tmp_path / "design.json").exit_code == 0


def test_a_stored_design_exports_and_checks_again(stock_model, design, tmp_path):
    tuner.save(tmp_path, model=stock_model, design=design)
    stored = tuner.load(tmp_path / "design.json")
    assert tuner.export(stored) == (tmp_path / "controller.gcode").read_text()
    assert "M306 E0" in (tmp_path / "report.html").read_text()
    assert tuner.check(stock_model, design=stored).metrics.ms == pytest.approx(design.metrics.ms)
    assert tuner.check(stock_model).own_gains == (16.7, 0.22, 0.068)
    with pytest.raises(ValueError, match="tuned for marlin-mpc"):
        tuner.export(stored, target="marlin")


def test_a_pid_for_a_heater_under_mpc_says_what_to_rebuild(stock_model):
    design = tuner.tune(stock_model, controller="pi", force=True)
    assert (design.requirements.target, design.current.target) == ("marlin", "marlin-mpc")
    assert "leaves-mpc" in codes(design)


@pytest.mark.parametrize(
    ("target", "more", "remedy"),
    [
        ("marlin-mpc", {"firmware_settings": {}}, "'heater_power': W"),
        ("marlin-mpc", {"heater": "bed"}, "only for its hot ends"),
        ("marlin-mpc", {"to": 80}, "may be a bed"),
        ("marlin-mpc", {"controller": "pid"}, "no PID's gains"),
        ("klipper", {"controller": "mpc", "firmware_settings": {}}, "firmware's own law"),
        ("kalico-mpc", {"period": 3.0}, "loses track of time"),
        ("kalico-mpc", {"plant": "1/(s*(s+1))"}, "does not behave like one"),
    ],
)
def test_what_mpc_cannot_do_is_refused(target, more, remedy):
    with pytest.raises(ValueError, match=remedy):
        on_plant(target, **more)


@pytest.mark.slow
def test_the_cures_for_marlins_band_do_what_they_promise():
    heater = HOT_END._replace(power=58.0, block=11.0, sensor_lag=5.0, target=210.0)
    log = "serial.log", printers.marlin_log(heater, printers.m303(heater, 0), 1)
    wider, mpc = (each for each in printer_mpc.tuned(*log).notices if each.code == "firmware")
    assert "functional_range" in wider.message and "marlin-mpc" in mpc.message
    cured = printer_mpc.tuned(*log, target="marlin-mpc", firmware_settings={"heater_power": 58})
    true = printer_mpc.score(heater, printer_mpc.constants_in(tuner.export(cured)), seed=2)
    assert mpc.fields["settling_time"] == pytest.approx(true.time, rel=0.06)
    assert true.overshoot < 1


@pytest.mark.slow
def test_our_constants_hold_their_own_against_the_autotunes():
    assert printer_mpc.contest(HOT_END, seed=1)[2] == []
