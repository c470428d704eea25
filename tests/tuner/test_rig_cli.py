"""The rig commands as real processes, on pseudo-terminals, in real time."""

import contextlib
import errno
import json
import os
import select
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import serial
from support import needs_uno, run

import tuner
from firmware_bridge.link import native

TUNER = [sys.executable, "-m", "tuner"]
PLANT = "0.4*exp(-0.5*s)/(4*s+1)"
RIG = ["--period", "0.1", "--limits", "0", "255", "--safe-range", "-5", "95"]


@contextlib.contextmanager
def emulator(*flags):
    command = [*TUNER, "rig", "emulate", "--plant", PLANT, *map(str, flags)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.kill()


@contextlib.contextmanager
def device(answer):
    """A port whose far end gives this answer to anything. It also lists what it heard."""
    ours, theirs = os.openpty()
    heard, done = bytearray(), threading.Event()

    def serve():
        while not done.is_set():
            if select.select([ours], [], [], 0.02)[0]:
                heard.extend(os.read(ours, 999))
                os.write(ours, answer)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(theirs), heard
    finally:
        done.set()
        thread.join()
        os.close(ours), os.close(theirs)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def rows(trace):
    lines = trace.read_text().split("\n")[1:-1]
    return np.array([line.split(",") for line in lines], float).reshape(-1, 3)


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    flags = ["--period", 0.1, "--limits", 0, 255, "--controller", "pi", "--goal", "load"]
    run("tune", "--plant", "0.6*exp(-0.5*s)/(4*s+1)", *flags, "--out", folder)
    return folder / "design.json"


@needs_uno
@pytest.mark.slow
def test_identify_tune_and_export_on_the_emulated_uno(tmp_path):
    demo = Path(__file__).parents[2] / "examples" / "rig_demo.py"
    subprocess.run([sys.executable, demo, tmp_path, "uno"], check=True)
    assert tuner.load(tmp_path / "model.json").parameters["gain"] == pytest.approx(0.4, rel=0.02)
    assert tuner.load(tmp_path / "tuned" / "design.json").metrics.ms < 1.47
    assert "heater_step" in (tmp_path / "tuned" / "controller.h").read_text()


@pytest.mark.slow
def test_try_then_tune_beside_the_starting_design(design):
    before, report = design.read_bytes(), design.with_name("report.html").read_bytes()
    with emulator("--speed", 300) as port:
        flags = [
            design,
            "--port",
            port,
            "--safe-range",
            -5,
            95,
            "--setpoint",
            40,
            "--out",
            design.parent,
            "--json",
        ]
        tried = json.loads(run("rig", "try", *flags).stdout)
        assert "What did the rig do?" in (design.parent / "trial.html").read_text()
        assert (design.parent / "report.html").read_bytes() == report
        tuned = json.loads(run("rig", "tune", *flags).stdout)
        searched = run("rig", "tune", *flags[:-1], "--optimizer", "ga", "--trials", 13)
    assert tried["measured"]["load_iae"] == pytest.approx(tried["predicted"]["load_iae"], rel=0.2)
    assert tuned["controller"]["kp"] == pytest.approx(
        1.5 * json.loads(before)["controller"]["kp"], rel=0.05
    )
    assert "Ms is unchecked" in searched.stderr
    assert tuner.load(design.with_name("design-refined.json")).metrics.ms is None
    assert design.read_bytes() == before


@pytest.mark.slow
def test_rules_are_made_from_nothing_and_then_tried(tmp_path, brief_fuzzy_search):
    with emulator("--speed", 300) as port:
        flags = [*RIG, "--port", port, "--setpoint", 40, "--json", "--out", tmp_path]
        tuned = run("rig", "tune", "--controller", "fuzzy-pi", "--trials", 3, *flags)
        assert "fuzzy rules</td>" in (tmp_path / "report.html").read_text()
        tried = json.loads(run("rig", "try", tmp_path / "design.json", *flags).stdout)
    assert json.loads(tuned.stdout)["fuzzy"]["rules"]["kind"] == "pi"
    assert "tuner_fuzzy_step" in (tmp_path / "controller.h").read_text()
    assert tried["measured"]["load_iae"] == pytest.approx(tried["predicted"]["load_iae"], rel=0.1)


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["try"], "has no fuzzy rules to try"),
        (["tune", "--optimizer", "ga"], "Leave --optimizer out"),
        (["tune", "--trials", 2], "--trials 3 or more"),
    ],
)
def test_what_rules_cannot_do_is_refused_before_the_port_is_opened(design, flags, remedy):
    common = [*RIG, "--port", design.parent / "absent", "--setpoint", 40, "--controller", "fuzzy"]
    result = run("rig", *flags, design, *common)
    assert (result.exit_code, remedy in result.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGHUP, signal.SIGKILL])
def test_the_host_disappears_at_80_percent_heat(tmp_path, how):
    trace = tmp_path / "trace.csv"
    with emulator("--trace", trace, "--speed", 2) as port:
        flags = [*RIG[:-1], "200", "--amplitude", "204", "--duration", "600", "--out", tmp_path]
        with subprocess.Popen([*TUNER, "rig", "identify", "--port", port, *flags]) as host:
            wait_for(lambda: (rows(trace)[:, 1] == 204).sum() > 5)
            host.send_signal(how)
        gone = rows(trace)[-1, 0]
        wait_for(lambda: rows(trace)[-1, 1] == 0)
    times, drive, _ = rows(trace).T
    assert times[drive > 0].max() <= gone + (0 if how == signal.SIGINT else 2.1)
    journal = (tmp_path / "journal.jsonl").read_text()
    assert '"started"' in journal
    assert '"finished"' not in journal


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (b"OK\r\n", "not a LoopTuner board: it says 'OK"),
        (b"\xf8\x80\x00\xfe\x1c", "wrong baud rate. Set --baud"),
        (b"", "Nothing answers"),
    ],
)
def test_the_wrong_device_is_named_and_only_ever_greeted(tmp_path, monkeypatch, answer, message):
    monkeypatch.setattr(native, "GREETING_S", 0.6)
    with device(answer) as (port, heard):
        result = run("rig", "identify", "--port", port, *RIG, "--out", tmp_path)
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert set(native.wire.Receiver().feed(bytes(heard))) == {b"\x01LT"}


def test_a_missing_busy_or_forbidden_port(tmp_path, monkeypatch):
    def complaint(port):
        result = run("rig", "identify", "--port", port, *RIG, "--out", tmp_path)
        assert result.exit_code == 2
        return result.stderr

    assert "no such port. `tuner rig ports`" in complaint(tmp_path / "ttyNONE")
    with device(b"") as (port, _), serial.Serial(port, exclusive=True):
        assert "busy. Close the serial monitor" in complaint(port)

    def forbidden(*_):  # File modes do not bind root, who may be running this.
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(serial.serialposix.os, "open", forbidden)
    assert "join the group dialout" in complaint(tmp_path / "ttyOURS")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--setpoint", 99], "not inside --safe-range"),
        (["--setpoint", "nan"], "finite"),
        ([], "needs --setpoint"),
        (["--setpoint", 40, "--optimizer", "cacm", "--trials", 8], "three generations"),
    ],
)
def test_bad_flags_are_refused_before_the_port_is_opened(tmp_path, flags, message):
    result = run("rig", "tune", "--port", tmp_path / "ttyNONE", *RIG, *flags)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_limits_beyond_the_sketchs_are_refused(tmp_path):
    with emulator("--limits", 0, 100) as port:
        result = run("rig", "identify", "--port", port, *RIG, "--out", tmp_path)
    assert (result.exit_code, "beyond what the sketch allows, 0 to 100" in result.stderr) == (
        2,
        True,
    )


@pytest.mark.slow
def test_exploring_a_rig_never_runs_what_the_model_forbids(design, tmp_path):
    with emulator("--speed", 300) as port:
        flags = ["--port", port, "--safe-range", -5, 95, "--setpoint", 40, "--out", tmp_path]
        result = run("explore", design, *flags, "--span", 12, "--trials", 10, "--json")
    statuses = [visit["outcome"]["status"] for visit in json.loads(result.stdout)["visits"]]
    journal = (tmp_path / "journal.jsonl").read_text()
    assert (len(statuses), statuses[0], "refused" in statuses) == (10, "ok", True)
    assert journal.count('"started"') == 10 - statuses.count("refused")
    assert (tmp_path / "exploration.html").exists()


@pytest.mark.slow
def test_a_killed_run_resumes_without_repeating_a_finished_trial(design, tmp_path):
    journal = tmp_path / "journal.jsonl"
    with emulator("--speed", 100) as port:
        flags = ["--port", port, "--safe-range", "-5", "95", "--setpoint", "40", "--out", tmp_path]
        with subprocess.Popen([*TUNER, "rig", "tune", design, *flags]) as host:
            wait_for(lambda: journal.exists() and journal.read_text().count('"started"') == 2)
            host.kill()
        before = [line for line in journal.read_text().split("\n")[:-1] if '"finished"' in line]
        resumed = run("rig", "tune", design, *flags)
    after = [line for line in journal.read_text().splitlines() if '"finished"' in line]
    assert (resumed.exit_code, "Resuming after" in resumed.stderr) == (0, True)
    assert after[: len(before)] == before
    assert len(after) == tuner.load(tmp_path / "design.json").rig_trials
