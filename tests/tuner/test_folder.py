"""An output folder loses nothing, and its files belong together."""

import subprocess
import sys
from pathlib import Path

import pytest
from support import ordinary_log, run, write_log

import tuner
from tuner.storage.folder import write_files

PLANT = "--plant", "exp(-s)/(4*s+1)", "--period", 0.25, "--limits", 0, 100, "--controller", "pi"
COST = "def cost(time, setpoint, measured, output):\n    return abs(setpoint - measured).sum()\n"
NAMES = "design.json", "controller.h", "report.html"

KILLED = """
import os, pathlib, sys
from tuner.storage.folder import write_files
renames, replace = iter(range(int(sys.argv[2]))), pathlib.Path.replace
def counted(source, destination):
    return os._exit(9) if next(renames, None) is None else replace(source, destination)
pathlib.Path.replace = counted
write_files(pathlib.Path(sys.argv[1]), dict.fromkeys(sys.argv[3:], "loop-tuner: new"))
"""


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


@pytest.mark.slow
def test_a_users_cost_file_is_never_replaced_by_the_export(tmp_path):
    (cost := tmp_path / "controller.py").write_text(COST)
    result = run("tune", *PLANT, "--cost", cost, "--target", "simple-pid", "--out", tmp_path)
    assert result.exit_code == 2 and "a file of your own" in result.stderr
    design = tuner.tune(PLANT[1], period=0.25, controller="pi", cost=cost, target="simple-pid")
    with pytest.raises(ValueError, match="a file of your own"):
        tuner.save(tmp_path, design=design)
    assert contents(tmp_path) == {"controller.py": COST}


def test_a_new_model_moves_the_earlier_design_aside_whole(tmp_path):
    log, out = write_log(tmp_path / "log.csv", ordinary_log()), tmp_path / "out"
    run("tune", log, "--limits", 0, 255, "--out", out)
    before = contents(out)
    result = run("fit", log, "--model", "ipdt", "--out", out)
    assert contents(out / "earlier-1") == before and "earlier-1" in result.stderr
    assert set(contents(out)) == {"model.json", "report.html"}


def test_a_new_design_moves_our_stale_exports_aside_and_none_of_the_users_files(tmp_path):
    run("tune", *PLANT, "--out", tmp_path)
    header = (tmp_path / "controller.h").read_text()
    (tmp_path / "controller.py").write_text(COST)
    run("tune", *PLANT, "--target", "klipper", "--out", tmp_path)
    assert contents(tmp_path / "earlier-1") == {"controller.h": header}
    assert {"controller.cfg", "controller.py"} == {n for n in contents(tmp_path) if "contr" in n}


def test_a_header_that_the_user_wrote_is_not_lost_under_ours(tmp_path):
    (tmp_path / "controller.h").write_text("/* mine */")
    assert "moved to" in run("tune", *PLANT, "--out", tmp_path).stderr
    assert contents(tmp_path / "earlier-1") == {"controller.h": "/* mine */"}


@pytest.mark.parametrize("renames", range(2 * len(NAMES)))
def test_a_kill_between_renames_leaves_no_old_file_beside_a_new_one(renames, tmp_path):
    write_files(tmp_path, dict.fromkeys(NAMES, "loop-tuner: old"))
    killed = subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(renames), *NAMES])
    assert killed.returncode == 9 and len(set(contents(tmp_path).values())) <= 1
    write_files(tmp_path, dict.fromkeys(NAMES, "next"))
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(NAMES)


@pytest.mark.parametrize("renames", range(2 * len(NAMES)))
def test_an_interrupt_between_renames_puts_every_file_back(renames, tmp_path, monkeypatch):
    write_files(tmp_path, dict.fromkeys(NAMES, "loop-tuner: old"))
    calls, replace = iter(range(100)), Path.replace

    def interrupted(source, destination):
        if next(calls) == renames:
            raise KeyboardInterrupt
        return replace(source, destination)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, dict.fromkeys(NAMES, "new"))
    assert contents(tmp_path) == dict.fromkeys(NAMES, "loop-tuner: old")
