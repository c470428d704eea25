"""Compiling ahead in a second process."""

import os
import subprocess
import sys

import pytest

from tuner.cli import rehearsal


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The processes that are started on a new machine with two cores."""
    processes = []

    class Watched(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            processes.append(self)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(rehearsal, "Popen", Watched)
    monkeypatch.setattr(rehearsal, "_cores", lambda: 2)
    return processes


def test_it_ends_with_the_command_and_is_not_repeated(started):
    with rehearsal.rehearsing("command"):
        assert started[0].poll() is None
    assert started[0].poll() is not None
    with rehearsal.rehearsing("command"):
        assert len(started) == 1
    with rehearsal.rehearsing("page"):
        assert len(started) == 2


def test_a_command_that_fails_ends_it_and_leaves_it_for_the_next(started):
    with pytest.raises(ValueError, match="bad log"), rehearsal.rehearsing("command"):
        raise ValueError("bad log")
    assert started[0].poll() is not None
    with rehearsal.rehearsing("command"):
        assert len(started) == 2


def test_it_ends_by_itself_if_the_command_is_killed(started, tmp_path):
    with rehearsal.rehearsing("command"):
        started[0].stdin.close()  # As the system does for a process that dies.
        assert started[0].wait() == 1
    assert not [*tmp_path.rglob("*_simulate*")]


def test_one_core_is_left_to_the_command(started, monkeypatch):
    monkeypatch.setattr(rehearsal, "_cores", lambda: 1)
    with rehearsal.rehearsing("command"):
        assert not started


@pytest.mark.slow
def test_after_it_no_usual_order_of_plant_compiles(started, tmp_path, monkeypatch):
    (here := tmp_path / "here").mkdir()
    (here / "numba.py").write_text("raise SystemExit('The user has a file of this name.')")
    with monkeypatch.context() as patch:
        patch.chdir(here)
        with rehearsal.rehearsing("command"):
            assert started[0].wait() == 0
    for order in (1, 2, 4):
        command = ["-m", "tuner", "tune", "--plant", f"exp(-0.3*s)/(2*s+1)^{order}"]
        done = subprocess.run([sys.executable, *command], env=os.environ, capture_output=True)
        assert done.returncode == 0 and b"Compiling" not in done.stderr
