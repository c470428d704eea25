"""Versions and configurations of stock firmware that differ from the usual one."""

import numpy as np
import pytest
from stock_faults import connected, job_on, machine, settings

import tuner
from firmware_bridge.link.stock.klipper import Klipper
from hil.emulator.stock.klipper import IDLE_GCODE

GAINS = 9.0, 0.9, 20.0
PRUSA = "Prusa-Firmware 3.14.1 based on Marlin", "Prusa-Firmware-Buddy 6.2.6+8948 (Github)"


def changed(board, **attributes):
    rig = machine(board)
    vars(rig.device).update(attributes)
    rig.device.reset()
    return rig


def heats_up(rig, folder):
    with job_on(rig, folder) as job:
        return job._heating().trial(GAINS, 3, 5, live=True).status == "finished"


@pytest.mark.parametrize("verbosity", [1, 2, 3])
@pytest.mark.parametrize("version", [(2, 2), (2, 3)])
def test_simplefoc_before_2_4_is_refused_with_nothing_changed(version, verbosity, tmp_path):
    rig = machine("simplefoc")
    rig.device.version, rig.device.verbosity = version, min(verbosity, version[1])
    rig.device.values["CD"] = 4
    before = settings(rig.device)
    with pytest.raises(ValueError, match=r"2\.4 or later"):
        connected(rig, tmp_path).identify()
    rig.link.read()
    assert settings(rig.device) == before


@pytest.mark.slow
def test_a_motors_downsample_is_in_the_period_and_stays(tmp_path):
    rig = machine("simplefoc")
    rig.device.values["CD"], rig.device.pass_us = 2, 400
    model = connected(rig, tmp_path).identify()
    assert (model.period, rig.device.values["CD"]) == (pytest.approx(3 * 400e-6, rel=0.03), 2)


IDLE_LINES = [
    "TURN_OFF_HEATERS",
    "TURN_OFF_HEATERS",
    IDLE_GCODE,
    "M84",
    "M107",
    "G91",
    "G1 Z10",
    "PARK",
    "M117 {printer.missing.name}",
    "{% if paused %}\nTURN_OFF_HEATERS\n{% endif %}",
]
DELAYED_LINES = [
    "M106 S100",
    "SET_LED LED=bar RED=1",
    "M117 Ready",
    "UPDATE_DELAYED_GCODE ID=tick DURATION=5",
    "UPDATE_DELAYED_GCODE ID=tick DURATION=0",
    "AGAIN",
]
MACROS = {"PARK": "G1 X0", "AGAIN": "REARM", "REARM": "UPDATE_DELAYED_GCODE ID=tick DURATION=9"}


def said_to_be_guarded_and_goes_off(**configuration):
    """Whether the adapter trusts the idle timeout, and whether it then works."""
    rig = changed("klipper", **configuration)
    printer = Klipper(rig.link, "extruder", None, None)
    printer.put("timeout", (20.0,))
    printer.aim(90)
    rig.device.run(b"", 1_000_000)
    for _ in range(22):
        rig.device.run(b"", 1_000_000)
    return not printer.unguarded, rig.device.zones["extruder"].target == 0


def test_an_idle_timeout_that_is_trusted_switches_the_heater_off():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(200):
        idle, tick = ("\n".join(rng.choice(each, 2)) for each in (IDLE_LINES, DELAYED_LINES))
        macros = MACROS | ({"M84": "PARK"} if rng.random() < 0.3 else {})
        found = said_to_be_guarded_and_goes_off(
            idle_gcode=idle, delayed={"tick": tick}, macros=macros
        )
        assert found != (True, False), (idle, tick, macros)
        seen.add(found)
    assert seen >= {(True, True), (False, False)}


@pytest.mark.parametrize(
    "configuration",
    [
        {},
        {"idle_gcode": "M84\nM107\nTURN_OFF_HEATERS\nPARK", "macros": MACROS},
        {"delayed": {"tick": "M106 S0\nUPDATE_DELAYED_GCODE ID=tick DURATION=0"}},
    ],
)
def test_usual_configurations_need_no_consent(configuration):
    assert said_to_be_guarded_and_goes_off(**configuration) == (True, True)


def test_a_delayed_gcode_that_keeps_the_printer_busy_is_named(tmp_path):
    rig = changed("klipper", delayed={"tick": "M107\nUPDATE_DELAYED_GCODE ID=tick DURATION=0.3"})
    rig.device.run(b"", 2_000_000)
    with pytest.raises(ValueError, match="UPDATE_DELAYED_GCODE ID=tick DURATION=0"):
        connected(rig, tmp_path).identify()


@pytest.mark.parametrize("printing", [False, True])
def test_a_heater_goes_off_while_another_clients_command_holds_klipper_up(printing, tmp_path):
    """Unless that is a print, which an emergency stop would ruin."""
    rig, lines = machine("klipper"), []

    def hold(time, *_):
        if time > 12:
            rig.device.is_held, rig.device.printing = True, printing

    rig.device.on_row = hold
    with pytest.raises(tuner.RigError):
        tuner.connect(
            rig, setpoint=90, safe_range=(0, 130), out=tmp_path, say=lines.append
        ).identify()
    assert rig.device.zones["extruder"].target == (90 if printing else 0)
    assert ("has not confirmed" if printing else "emergency stop") in lines[-1]


@pytest.mark.parametrize(
    "how", [{"unsaved": {"extruder": {"pid_kp": "31.000"}}}, {"profile": "nylon"}]
)
def test_kalico_with_other_gains_than_its_configured_ones_is_refused(how, tmp_path):
    rig = changed("kalico", **how)
    rig.device.zones["extruder"].gains = 31.0, 2.0, 50.0
    with pytest.raises(ValueError, match="RESTART"):
        heats_up(rig, tmp_path)
    assert rig.device.zones["extruder"].gains == (31, 2, 50)


def test_what_else_is_unsaved_does_not_matter(tmp_path):
    unsaved = {"heater_bed": {"pid_kp": "60"}, "bed_mesh default": None}
    assert heats_up(changed("kalico", unsaved=unsaved), tmp_path)


def test_kalico_with_no_idle_timeout_is_left_with_none(tmp_path):
    rig = machine("kalico")
    rig.device.timeout = 0.0
    for _ in range(2):
        assert heats_up(rig, tmp_path)
        assert rig.device.timeout > 365 * 86400


@pytest.mark.parametrize("version", [(1, 1, 9), (2, 0, 8), (2, 1, 2)])
def test_marlin_with_no_m503_reports_and_takes_gains(version, tmp_path):
    rig = changed("marlin", version=version, unknown=("M503",))
    before = settings(rig.device)
    assert heats_up(rig, tmp_path) and settings(rig.device) == before


@pytest.mark.parametrize("version", [(1, 1, 9), (2, 0, 8), (2, 1, 2)])
def test_a_paused_card_print_is_left_alone(version, tmp_path):
    with pytest.raises(ValueError, match="paused"):
        heats_up(changed("marlin", version=version, paused=True), tmp_path)


@pytest.mark.parametrize("name", PRUSA)
def test_prusas_firmware_is_refused_by_name(name, tmp_path):
    with pytest.raises(ValueError, match="Prusa's firmware"):
        heats_up(changed("marlin", name=name), tmp_path)


def test_marlins_own_idle_timeout_is_named(tmp_path):
    rig = changed("marlin", idle_s=3.0)
    with pytest.raises(tuner.RigError, match="HOTEND_IDLE_TIMEOUT"):
        tuner.connect(rig, setpoint=190, safe_range=(0, 250), out=tmp_path).identify()


def test_nothing_is_sent_into_another_hosts_session(tmp_path):
    rig, sent = machine("marlin"), []
    rig.device.run(b"", 2_000_000)
    read, write = rig.link.read, rig.link.write
    rig.link.read, rig.link.write = lambda: write(b"M105\n") or read(), sent.append
    with pytest.raises(ValueError, match="Another program is talking"):
        connected(rig, tmp_path).identify()
    assert sent == []


@pytest.mark.slow
def test_an_angle_loop_is_modelled_behind_its_filter_though_the_monitor_is_not(tmp_path):
    def response(lag):
        rig, s = machine("simplefoc"), 1j * np.array([5.0, 15.0, 30.0])
        rig.device.values["AF"] = lag
        where = {"setpoint": 1, "safe_range": (-5, 60), "loop": "angle", "out": tmp_path}
        model = tuner.connect(rig, **where, accept_no_timeout=True).identify()
        return model.to_control()(s) * np.exp(-s * model.delay) * (1 + lag * s)

    assert response(0.02) == pytest.approx(response(0.0), rel=0.1)
