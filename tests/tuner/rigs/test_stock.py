"""Marlin, Klipper, Kalico and SimpleFOC as they are, through their stand-ins."""

import json
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest
import stock_faults
import stock_tuning
from faults import Killed
from stock_faults import Faulty, connected, job_on, machine, settings
from support import run

import tuner
from firmware_bridge.link.stock.klipper import Klipper
from hil.emulator.stock.plants import HeaterBlock, SimulatedHeater
from hil.journal import Journal

HOT_END = {"setpoint": 200, "safe_range": (0, 250)}
KEY = "0123456789abcdef"


def drives(rig):
    seen = []
    rig.device.on_row = lambda time, drive, output: seen.append(drive)
    return seen


@pytest.mark.slow
@pytest.mark.parametrize(
    ("board", "seed"),
    [
        ("kalico", 1),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in (("marlin", 2), ("klipper", 5))),
    ],
)
def test_a_printer_is_identified_sooner_than_by_its_autotune_and_heats_up_better(board, seed):
    identifying, gain_error, heat_up, trials, lost = stock_tuning.printer_contest(board, seed)
    assert identifying < 1 and gain_error < 0.1 and heat_up < 1
    assert (trials, lost) == (board != "klipper", [])


@pytest.mark.slow
@pytest.mark.parametrize("loop", ["velocity", "angle"])
def test_a_motors_loop_ends_near_the_true_optimum(loop):
    cost, ms, trials = stock_tuning.motor_contest(loop, 4)
    assert cost < 1.1 and ms < 1.5 and trials <= 5


@pytest.mark.slow
def test_no_fault_breaks_a_promise():
    results = [stock_faults.run(seed) for seed in range(20_000, 20_126)]
    assert [result for result in results if result[-1]] == []
    assert {scored for _, _, scored, *_ in results} == {True, False}


@pytest.mark.slow
def test_stock_klipper_gets_lines_to_paste_and_confirms_them_after_a_restart(tmp_path):
    rig = machine("klipper")
    with connected(rig, tmp_path) as printer:
        design = printer.tune()
        assert (design.rig_trials, design.notices[0].code) == (0, "untried")
        with pytest.raises(ValueError, match="Paste the export"):
            printer.try_(design)
        lines = (tmp_path / "controller.cfg").read_text().splitlines()
        pasted = tuple(float(line.split()[1]) for line in lines if line.startswith("pid_K"))
        rig.device.zones["extruder"].saved = pasted
        rig.device.reset()
        tried = printer.try_(design)
    assert tried.measured["settling_time"] == pytest.approx(
        tried.predicted["settling_time"], rel=0.3
    )
    assert not any("untried" in text for text in tried.warnings)
    assert "What did the rig do?" in (tmp_path / "trial.html").read_text()


def test_klippers_smoothing_is_undone():
    rig = tuner.emulate(board="klipper", noise=0, quantisation=0)
    truth = []
    rig.device.on_row = lambda time, drive, output: truth.append((1000 + time, output))
    printer = Klipper(rig.link, "extruder", None, None)
    printer.aim(200)
    time, reading = np.transpose([row for _ in range(150) for row in printer.rows()])[:2, 30:]
    assert reading == pytest.approx(np.interp(time, *np.transpose(truth)), abs=0.2)


def spoil(device, how):
    for name, value in how.items():
        setattr(device.zones["heater_bed"] if name in ("saved", "target") else device, name, value)
    device.zones["heater_bed"].gains = device.zones["heater_bed"].saved


@pytest.mark.parametrize(
    ("board", "how", "asked", "message"),
    [
        ("marlin", {}, {"heater": "chamber"}, "no heater 'chamber'.*extruder, heater_bed"),
        ("klipper", {}, {"heater": "chamber"}, "no heater 'chamber'.*extruder, heater_bed"),
        ("marlin", {"saved": None}, {"heater": "bed"}, "no PID for heater_bed.*PIDTEMPBED"),
        ("klipper", {"saved": None}, {"heater": "bed"}, "control: watermark"),
        ("marlin", {"printing": True}, {}, "is printing"),
        ("kalico", {"printing": True}, {}, "is printing"),
        ("marlin", {"target": 20}, {}, "heater_bed is set to 20"),
        ("klipper", {"target": 20}, {}, "heater_bed is set to 20"),
        ("marlin", {"version": (1, 1, 9)}, {}, "no dead man's switch.*accept_no_timeout"),
        ("marlin", {"unknown": ("M85",)}, {}, "no dead man's switch"),
        ("klipper", {"idle_gcode": "M84"}, {}, "no dead man's switch.*TURN_OFF_HEATERS"),
        ("klipper", {"idle_gcode": "{% if x %}\nTURN_OFF_HEATERS\n{% endif %}"}, {}, "no dead man"),
        ("klipper", {"halted": "MCU shutdown"}, {}, "not ready"),
        ("klipper", {"key": KEY}, {}, "wants an API key"),
        ("klipper", {"key": KEY}, {"api_key": "old"}, "refuses the key"),
        ("klipper", {}, {"setpoint": 280, "safe_range": (0, 300)}, "max_temp"),
        ("marlin", {}, {"setpoint": 200.5}, "whole degrees"),
    ],
)
def test_a_printer_is_refused_before_anything_heats(board, how, asked, message, tmp_path):
    rig = tuner.emulate(board=board)
    spoil(rig.device, how)
    before, seen = settings(rig.device), drives(rig)
    with pytest.raises(ValueError, match=message):
        tuner.connect(rig, **HOT_END | asked, out=tmp_path).identify()
    rig.device.run(b"", 1_000_000)
    assert not any(seen) and settings(rig.device) == before
    assert rig.device.zones["heater_bed"].target == how.get("target", 0)


def test_a_hot_end_with_no_pid_is_told_of_its_own_tuning(tmp_path):
    rig = tuner.emulate(board="marlin")
    rig.device.has_mpc, rig.device.zones["extruder"].gains = True, None
    with pytest.raises(ValueError, match="M306 T"):
        tuner.connect(rig, **HOT_END, out=tmp_path).identify()


@pytest.mark.parametrize(
    ("device", "board", "message"),
    [
        ("tclab", "marlin", "not a Marlin printer: to M115 it says 'M115'"),
        ("marlin", "simplefoc", "no SimpleFOC Commander: to @ it says"),
    ],
)
def test_another_device_is_named(device, board, message, tmp_path):
    rig = tuner.emulate(board=device)
    rig.board = board
    with pytest.raises(ValueError, match=message):
        tuner.connect(rig, **HOT_END, out=tmp_path, accept_no_timeout=True).identify()


@pytest.mark.parametrize("verbosity", [1, 2, 3])
def test_a_motor_moves_only_with_consent_and_its_console_is_put_back(verbosity, tmp_path):
    rig, asked = tuner.emulate(board="simplefoc", noise=0), []
    rig.device.verbosity, rig.device.pass_us = verbosity, 5000
    before, seen = settings(rig.device), drives(rig)
    where = {"setpoint": 20, "safe_range": (-20, 60), "out": tmp_path}
    with pytest.raises(ValueError, match="keeps turning"):
        tuner.connect(rig, **where, accept_no_timeout=asked.append).identify()
    with pytest.raises(ValueError, match="no command X, only M"):
        tuner.connect(rig, **where, motor="X").identify()
    rig.link.read()
    assert len(asked) == 1 and not any(seen) and settings(rig.device) == before


def killed(board, folder, when):
    """While it has other gains, and is heating."""
    rig = machine(board)
    rig.link = link = Faulty(
        rig, "killed", np.random.default_rng(0), journal=folder / "journal.jsonl"
    )
    with pytest.raises(Killed), job_on(rig, folder) as job:
        link.due = link.now() + when, np.inf
        job._heating().trial((9.0, 0.9, 20.0), 1, 60, live=True)
    rig.link = link.inner
    return rig


@pytest.mark.parametrize("board", ["marlin", "kalico", "old marlin"])
def test_after_a_kill_the_timeout_or_the_next_run_switches_off_and_that_restores(board, tmp_path):
    before, rig = settings(machine(board).device), killed(board, tmp_path, 25)
    zone = rig.device.zones["extruder"]
    assert (zone.target, zone.gains) == (90, (9.0, 0.9, 20.0))
    rig.device.run(b"", 21_000_000)
    assert bool(zone.process.input) == (board == "old marlin")
    if rig.device.halted:
        rig.device.reset()
    with job_on(rig, tmp_path, command="try"):
        assert zone.target == 0
    assert settings(rig.device) == before
    assert Journal(tmp_path / "journal.jsonl", {}).owed == {}


def test_gains_that_the_user_has_set_since_a_kill_stay(tmp_path):
    rig = killed("old marlin", tmp_path, 25)
    rig.device.run(b"M301 P30 I2 D80\n", 1000)
    with job_on(rig, tmp_path) as job:
        assert job.current == rig.device.zones["extruder"].gains == (30, 2, 80)


def test_a_flipped_bit_never_reaches_marlin_as_another_command(tmp_path):
    rig, flipped = machine("marlin"), []
    write = rig.link.write

    def noisy(data):
        flipped.append(b"M503" in data and not any(flipped))
        write(data.replace(b"M503", b"M500") if flipped[-1] else data)

    rig.link.write = noisy
    rig.device.zones["extruder"].gains = 30.0, 2.0, 80.0
    with job_on(rig, tmp_path) as job:
        assert any(flipped) and job.current == (30, 2, 80)
    assert rig.device.zones["extruder"].saved == (16, 1.5, 30)


def test_a_journal_of_this_release_keeps_what_it_owes(tmp_path):
    sample = Path(__file__).parents[2] / "samples" / "journal-owed-format-1.jsonl"
    (path := tmp_path / "journal.jsonl").write_bytes(sample.read_bytes())
    journal = Journal(path, json.loads(sample.read_text().partition("\n")[0])["settings"])
    ((timeout, gains),) = journal.owed.values()
    assert (timeout.was, gains.was, journal.earlier[0].setpoints) == (
        (0,),
        (22.2, 1.08, 114),
        [0, 200],
    )


@contextmanager
def stranger(status, **headers):
    """A web server that is not Moonraker. It yields its address, and the requests so far."""
    heard = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            heard.append(self.path)
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", heard
        finally:
            server.shutdown()


def test_only_the_given_address_is_reached(tmp_path, monkeypatch):
    with stranger(200) as (other, heard), stranger(302, Location=other) as (address, _):
        monkeypatch.setenv("http_proxy", other)
        with pytest.raises(ValueError, match=r"not Moonraker.*redirects"):
            tuner.connect(address, board="klipper", **HOT_END, api_key=KEY, out=tmp_path).identify()
        with pytest.raises(ValueError, match="no password or query") as refusal:
            tuner.connect(f"{other}?token={KEY}", board="klipper", **HOT_END)
    assert heard == [] and KEY not in str(refusal.value)
    with pytest.raises(ValueError, match="not a web address"):
        tuner.connect("/dev/ttyACM0", board="klipper", **HOT_END)


def test_the_key_is_in_no_file_and_no_message(tmp_path, monkeypatch):
    monkeypatch.setenv("MOONRAKER_API_KEY", KEY)
    rig = machine("klipper")
    rig.device.key = KEY
    rig.device.on_row = lambda time, *_: time > 15 and rig.device._halt(f"bad key {KEY}")
    with pytest.raises(tuner.RigError, match=r"bad key \*\*\*"):
        connected(rig, tmp_path).identify()
    assert KEY not in (text := (tmp_path / "journal.jsonl").read_text()) and "broken" in text


@pytest.mark.slow
@pytest.mark.parametrize("board", ["marlin", "klipper"])
def test_the_command_line_drives_a_stand_in_through_a_real_port(board, tmp_path):
    command = [sys.executable, "-m", "tuner", "rig", "emulate", "--board", board, "--speed", "40"]
    with ExitStack() as stack:
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(process.kill)
        where = (
            "--port",
            process.stdout.readline().strip(),
            "--setpoint",
            200,
            "--safe-range",
            0,
            250,
        )
        result = run("rig", "identify", "--board", board, *where, "--json", "--out", tmp_path)
    assert result.exit_code == 0, result.stderr
    model = json.loads(result.stdout)
    assert model["parameters"]["gain"] * model["machine"]["limits"][1] == pytest.approx(
        648, rel=0.1
    )


@pytest.mark.parametrize("edit", [(b'"name":"gains"', b'"name":"gainz"'), (b"[16.0,1.5,", b"[")])
def test_an_edited_journal_is_named_and_the_heater_still_goes_off(edit, tmp_path):
    rig, path = killed("old marlin", tmp_path, 25), tmp_path / "journal.jsonl"
    path.write_bytes(path.read_bytes().replace(*edit))
    with pytest.raises(ValueError, match="may have been edited"):
        connected(rig, tmp_path).identify()
    assert rig.device.zones["extruder"].target == 0


@pytest.mark.parametrize("board", ["marlin", "kalico"])
def test_a_printer_may_idle_between_runs_and_a_print_begun_then_is_left_alone(board, tmp_path):
    rig = machine(board)
    device, before = rig.device, settings(rig.device)
    with pytest.raises(ValueError, match="is printing"), job_on(rig, tmp_path) as job:
        assert job._heating().trial((9.0, 0.9, 20.0), 3, 5, live=True).status == "finished"
        device.run(b"", 60_000_000)
        assert (device.halted, device.timeout) == ("", before[0][0])
        device.printing, device.zones["extruder"].target = True, 80
        job._heating().trial((9.0, 0.9, 20.0), 3, 5, live=True)
    assert (device.zones["extruder"].target, settings(device)) == (80, before)


@pytest.mark.slow
def test_gains_that_the_model_did_not_foresee_need_a_trial_of_the_users_own(tmp_path):
    found, rig = stock_faults.design("marlin")[0], machine("marlin")
    rig.device.zones["extruder"].process = SimulatedHeater(
        HeaterBlock(30.0, 10.0, 0.25, 6e-4, 1.0, 1.5)
    )
    with pytest.raises(tuner.RigError, match="none is left to compare"):
        connected(rig, tmp_path).tune(found, trials=1)
    assert not (tmp_path / "design.json").exists()


@pytest.mark.slow
def test_a_design_is_not_handed_back_when_something_else_was_asked(tmp_path):
    found = stock_faults.design("kalico")[0]
    result = connected(machine("kalico"), tmp_path).tune(found, controller="pi", trials=2)
    assert found.controller.kd > 0 == result.controller.kd
