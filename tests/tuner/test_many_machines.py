"""`tuner tune FOLDER`: each machine gets what it would alone, and a run resumes."""

import csv
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import ordinary_log, run, write_log

from tuner.cli import machines
from tuner.storage.machines import earlier_outcome

LIMITS = "--limits", 0, 100


def logged(path, gain=1.0):
    time, drive, output = ordinary_log()
    path.parent.mkdir(exist_ok=True)
    return write_log(path, [time, drive, gain * output], "time,power,temperature")


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "logs"
    logged(folder / "=a.csv")
    logged(folder / "c" / "klippy.csv", gain=2)
    (folder / "b.csv").write_text("no numbers here")
    (folder / ".hidden").write_text("")
    return folder


@pytest.fixture
def tuned_names(monkeypatch):
    names, tuned = [], machines.tuned
    monkeypatch.setattr(machines, "tuned", lambda each: names.append(each.name) or tuned(each))
    return names


def test_each_machine_gets_the_gains_that_it_would_alone_and_a_bad_log_stops_none(folder):
    result = run("tune", folder, *LIMITS, "--out", out := folder / "out")
    assert result.exit_code == 2 and "b.csv: " in result.stderr
    with (out / "machines.csv").open(encoding="utf-8") as file:
        a, b, c = csv.DictReader(file)
    assert [(row["machine"], row["verdict"]) for row in (a, b, c)] == [
        *(("'=a.csv", "good"), ("b.csv", "refused"), ("c", "good"))
    ]
    alone = json.loads(run("tune", folder / "=a.csv", *LIMITS, "--json").stdout)
    assert json.loads((out / "=a.csv" / "design.json").read_text("utf-8")) == alone
    assert float(a["Kp"]) == alone["controller"]["kp"]
    assert float(c["Kp"]) == pytest.approx(float(a["Kp"]) / 2, rel=0.02)
    assert (b["Kp"], len(result.stdout.splitlines())) == ("", 4)


def test_a_later_run_tunes_only_what_has_changed(folder, tmp_path, tuned_names):
    def rerun(*flags):
        tuned_names.clear()
        return json.loads(run("tune", folder, *LIMITS, "--out", out, "--json", *flags).stdout)

    out = tmp_path / "out"
    first = rerun()
    assert (rerun(), tuned_names) == (first, [])
    (folder / "=a.csv").write_text("spoilt")
    assert (rerun()[0]["gains"], tuned_names) == ({}, ["=a.csv"])
    assert not (out / "=a.csv" / "controller.h").exists()
    assert (out / "=a.csv" / "earlier-1" / "controller.h").exists()
    assert rerun("--ms", 1.3)[2]["ms"] == pytest.approx(1.3, abs=0.01)


def test_a_fault_of_the_program_fails_one_machine_and_is_tried_again(folder, monkeypatch):
    command = "tune", folder, *LIMITS, "--out", folder / "out", "--json"
    with monkeypatch.context() as patch:
        patch.setattr(machines, "exported", lambda *_, **__: 1 / 0)
        assert "ZeroDivisionError" in json.loads(run(*command).stdout)[2]["message"]
    assert json.loads(run(*command).stdout)[2]["verdict"] == "good"


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["--out", "."], "another folder"), (["--plant", "1/(s+1)"], "is for one machine")],
)
def test_a_request_that_suits_no_folder_is_refused(folder, monkeypatch, flags, words):
    monkeypatch.chdir(folder)
    result = run("tune", ".", *flags)
    assert (result.exit_code, words in result.stderr) == (2, True)


def test_a_stored_outcome_opens(tmp_path):
    sample = Path(__file__).parents[1] / "samples" / "outcome-format-1.json"
    shutil.copy(sample, tmp_path / "outcome.json")
    stored = json.loads(sample.read_text("utf-8"))
    assert earlier_outcome(tmp_path, stored["request"]).gains == stored["gains"] != {}
    assert earlier_outcome(tmp_path, "another") is None


@pytest.mark.slow
def test_a_killed_run_is_resumed_on_a_cluster_with_the_same_results(folder, tmp_path):
    flags = ["tune", folder, *LIMITS, "--json"]
    command = [sys.executable, "-m", "tuner", *map(str, flags), "--out", tmp_path / "out"]
    first = tmp_path / "out" / "=a.csv" / "outcome.json"
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while not first.exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    written = first.stat().st_mtime_ns
    resumed = subprocess.run([*command, "--scheduler", "local"], capture_output=True, text=True)
    assert json.loads(resumed.stdout) == json.loads(run(*flags).stdout)
    assert first.stat().st_mtime_ns == written
