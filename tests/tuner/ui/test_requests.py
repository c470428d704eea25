"""What the page is told, against the command line and independent references."""

import json
import shlex
import threading
from pathlib import Path

import control
import numpy as np
import pytest
from machines_in_a_loop import cart_pole
from support import SHARED, needs_shared, run, simulate

from tuner.cli import main
from tuner.options.rigs import EMULATED
from tuner.storage.project import read_project
from tuner.ui.asked import Asked, options_of
from tuner.ui.examples import EXAMPLES
from tuner.ui.forms import TUNING_SURFACE
from tuner.ui.log_views import BUCKETS, thinned
from tuner.ui.streaming import streamed

KLIPPER = {"target": "klipper", "limits": [0, 100], "ms": 1.6, "from": 25, "to": 50}


@pytest.fixture(scope="module")
def held(client, log):
    return client.upload(log.read_bytes())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [KLIPPER, {"type": "pi", "window": [0, 600], "output": 3, "max_overshoot": 5}]
)
def test_its_command_and_its_project_give_its_design(client, held, log, options, monkeypatch):
    monkeypatch.chdir(log.parent)
    shown = client.ask("design", held, options=options)["result"]
    stored = json.loads(client.ask("design.json", held, options=options)["result"])
    (log.parent / "project.toml").write_text(shown["project"])
    assert json.loads(run("tune", "project.toml", "--json").stdout) == stored
    assert json.loads(run(*shlex.split(shown["command"])[1:], "--json").stdout) == stored
    assert (log.parent / "out" / shown["paste"]["file"]).read_text() == shown["paste"]["text"]


def test_odd_options_survive_a_command_and_a_project(tmp_path):
    odd = 'it\'s "$(T)" \x7f°\\'
    options = {"output": [odd, 2], "limits": (-1e-5, 12.0), "schedule": False, "force": True}
    options |= {"firmware_settings": {odd: 2.0}, "bounds": {"k": (1.0, 2.5)}}
    asked = Asked(options=dict(options))
    (tmp_path / "project.toml").write_text(asked.project([odd], "log"), "utf-8")
    job = read_project(tmp_path / "project.toml")
    assert options_of(job.options) == options
    words = shlex.split(asked.command(["-x.csv"]))[2:]
    parsed = main.commands["tune"].make_context("tune", words).params
    assert [path.name for path in parsed["sources"]] == ["-x.csv"]
    assert [str(each) for each in parsed["output"]] == [odd, "2"]
    assert all(parsed[key] == options[key] for key in ("limits", "schedule", "force"))
    assert (parsed["firmware_settings"], parsed["bounds"]) == (((odd, 2.0),), (("k", 1.0, 2.5),))


def test_an_edit_is_judged_as_check_and_python_control_judge_it(client, held, log, monkeypatch):
    monkeypatch.chdir(log.parent)
    options, (kp, ki) = {"type": "pi", "limits": [0, 100]}, (6.0, 0.1)
    asked = {"options": options, "gains": [kp, ki, 0]}
    shown = client.ask("design", held, **asked)["result"]
    edited = json.loads(client.ask("design.json", held, **asked)["result"])
    checked = json.loads(run(*shlex.split(shown["command"])[1:], "--json").stdout)
    assert edited["metrics"]["ms"] == pytest.approx(checked["metrics"]["ms"])
    s = control.tf("s")
    true_loop = (kp + ki / s) * 0.7 / (140 * s + 1) * control.tf(*control.pade(15.5, 5))
    peak = 1 / control.stability_margins(true_loop)[2]
    assert edited["metrics"]["ms"] == pytest.approx(peak, rel=0.03)
    assert (shown["mood"], "over" in shown["headline"]) == ("caution", True)


@pytest.mark.parametrize(("kp", "words"), [(18, "close to instability"), (40, "unstable")])
def test_unsafe_gains_are_shown_but_not_handed_over(client, held, kp, words):
    asked = {"options": {"type": "pi", "limits": [0, 100]}, "gains": [kp, 0.1, 0]}
    shown = client.ask("design", held, **asked)["result"]
    assert (shown["mood"], shown["paste"], words in shown["headline"]) == ("bad", None, True)
    assert shown["panels"][0]["responses"]


@pytest.mark.parametrize("gains", [[0, 0, 0], [1, -1, 0], [1], [1e300, 1e300, 1e300], [1e-300] * 3])
def test_senseless_gains_get_a_message(client, held, gains):
    answer = client.ask("design", held, options=KLIPPER, gains=gains)
    assert "A fault" not in answer["error"] if "error" in answer else not answer["result"]["paste"]


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_each_spike_and_shows_what_is_in_view_in_full(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(50_000, 200_000)
    time, values = np.arange(rows) / 10, rng.normal(size=rows)
    values[rng.integers(rows, size=500)] = np.nan
    spikes = rng.choice(np.arange(0, rows, 1000), 20, replace=False)
    values[spikes] = rng.choice([-9, 9], 20)
    found = thinned(time, values, (1000, 1100))
    assert {*time[spikes], *time[10_000:11_001], time[-1]} <= set(found["time"])
    assert len(found["time"]) <= 4 * BUCKETS + 4


def test_work_ends_when_nobody_reads_its_answer():
    ended = threading.Event()

    def endless(progress):
        try:
            while not ended.wait(0.01):
                progress("working", 0.5)
        finally:
            ended.set()

    lines = streamed(endless, TUNING_SURFACE, lambda: False)
    assert {"progress": ["working", 0.5]} in map(json.loads, lines)
    lines.close()
    assert ended.wait(30)


@pytest.mark.slow
@pytest.mark.parametrize("board", EMULATED)
def test_each_emulated_rig_runs_as_suggested_and_stops(client, board):
    port = f"emulated {board}"
    suggested = client.send("/token/api/rigs", "GET").json["emulated"][port]["suggested"]
    rig = {"action": "identify", "port": port, "options": suggested}
    if board in ("simplefoc", "tclab"):
        rig["accepted"] = client.ask("rig", rig=rig | {"accepted": "yes"})["result"]["hazard"]
    for line in client.send("/token/api/rig", json={"rig": rig}).response:
        last = json.loads(line)
        record = client.send("/token/api/run", "GET").json
        readings = [each[1] for each in record["samples"]] if record else []
        if record and record["is_running"] and readings and readings[-1] > readings[0] + 1:
            client.send("/token/api/stop")
    assert last == {"result": {"stopped": "you asked"}}
    assert client.send("/token/api/pulse", "GET").json["run"]["drive"] == "off"


@pytest.mark.slow
def test_each_of_several_loops_is_plotted_under_its_own_names(client):
    drives = np.repeat([[0, 0], [50, 0], [50, 50], [0, 50]], [30, 200, 200, 200], axis=0)
    (time, _, first), (_, _, second) = (
        simulate([gain], [20, 1], drives @ mix, delay_rows=3, noise=0.02)
        for gain, mix in ((0.5, [1, 0.2]), (0.1, [0.3, 1]))
    )
    rows = (",".join(map(str, row)) for row in np.c_[time, drives, first, second])
    held = client.upload("\n".join(["time,Q1,Q2,T1,T2", *rows]).encode())
    options = {"type": "multiloop", "limits": [0, 100]}
    panels = client.ask("design", held, options=options)["result"]["panels"]
    (load,) = [each for each in panels if each["title"] == "A load step of 10 units of Q2"]
    assert (len(panels), load["measured"], load["drive"]) == (4, "change in T2", "Q2")
    drive = load["responses"][0]["output"]
    assert abs(drive[-1] - drive[0]) == pytest.approx(10, rel=0.05)
    assert "A step in T2" in client.ask("report.html", held, options=options)["result"]


@pytest.mark.slow
def test_a_model_with_a_profile_is_shown_and_edited_along_it(client):
    sample = Path(__file__).parents[2] / "samples" / "model-profile-format-1.json"
    record = json.loads(sample.read_text())
    (log,), profile = record["records"], record["profile"]
    aims = np.interp(log["time"], profile["time"], profile["setpoint"])
    rows = zip(log["time"], aims, log["input"], log["output"], strict=True)
    text = "time (s),setpoint,drive,measured\n" + "".join(
        f"{t},{r},{u},{y}\n" for t, r, u, y in rows
    )
    held = client.upload(text.encode())
    for asked in ({}, {"gains": [10, 0.1, 0]}):
        shown = client.ask("design", held, options={"limits": [0, 100]}, **asked)["result"]
        assert "Following the profile" in [panel["title"] for panel in shown["panels"]]
        assert "follows its profile" in shown["headline"]


@pytest.mark.slow
def test_a_machine_that_falls_is_tuned_by_state_feedback(client):
    log = cart_pole(np.random.default_rng(11), drag=8)
    rows = (",".join(map(str, row)) for row in zip(*log.values(), strict=True))
    held = client.upload("\n".join([",".join(log), *rows]).encode())
    options = {"type": "state-feedback", "input": "pwm", "output": ["position", "tilt"]}
    result = client.ask("design", held, options=options)["result"]
    assert "rate of tilt" in str(result)
    assert len(result["panels"]) == 2


@pytest.mark.slow
@needs_shared
def test_an_edit_keeps_its_compensation_in_the_command_too(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_bytes(data := (SHARED / "cases" / "geared_servo.csv").read_bytes())
    asked = {"options": {"limits": [-255, 255], "period": 0.001}, "gains": [5, 0, 0.15]}
    shown = client.ask("design", client.upload(data), **asked)["result"]
    checked = json.loads(run(*shlex.split(shown["command"])[1:], "--json").stdout)
    assert "--firmware-setting" in shown["command"] and checked["verdict"] == shown["verdict"]


def test_a_log_of_something_else_is_neither_checked_nor_joined(client, held):
    printer = client.upload(EXAMPLES["example-klippy.log"].log().encode(), "klippy.log")
    assert "not of one machine" in client.ask("model", held, printer)["error"]
    assert "no setpoint" in client.ask("after", held, after=held, options=KLIPPER)["error"]
