"""What an install holds, and what it may assume of the computer."""

import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

import pytest
from support import ordinary_log, run, write_log

ROOT = Path(__file__).parents[1]
PACKAGES = ("tuner", "hil", "plants", "firmware_bridge")


def python(code, folder, *flags, **environment):
    return subprocess.run(
        [sys.executable, *flags, "-c", code],
        cwd=folder,
        env={name: str(value) for name, value in environment.items()},
        capture_output=True,
        encoding="cp1252",
    )


def test_the_wheel_and_the_sdist_hold_every_file_of_the_packages(tmp_path, monkeypatch):
    backend = pytest.importorskip("hatchling.build")
    monkeypatch.chdir(ROOT)
    wanted = {
        path.as_posix()
        for package in PACKAGES
        for path in Path(package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(tmp_path / backend.build_wheel(tmp_path)) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == wanted
        assert any(name.endswith("/LICENSE") for name in wheel.namelist())
    with tarfile.open(tmp_path / backend.build_sdist(tmp_path)) as sdist:
        assert wanted <= {name.partition("/")[2] for name in sdist.getnames()}


def test_the_command_and_the_arduino_library_have_the_projects_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert run("--version").stdout == f"tuner, version {version}\n"
    properties = ROOT / "firmware_bridge" / "library" / "library.properties"
    assert f"version={version}" in properties.read_text("utf-8").splitlines()


WITHOUT_POSIX = """
import importlib, os, pkgutil, signal, sys, warnings
import serial.tools.list_ports  # It has a back end of its own for Windows.

sys.modules.update(dict.fromkeys(["fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"]))
for name in ("fork", "getuid", "geteuid", "killpg", "mkfifo", "openpty", "ttyname", "O_NONBLOCK"):
    delattr(os, name)
for name in ("SIGALRM", "SIGHUP", "SIGKILL", "SIGPIPE", "SIGQUIT", "SIGTSTP", "alarm"):
    delattr(signal, name)
warnings.filterwarnings("error", category=EncodingWarning, module="tuner|hil|plants|firmware")

from tuner.cli import main

for package in ("tuner", "hil", "plants", "firmware_bridge"):
    for module in pkgutil.walk_packages(__import__(package).__path__, package + "."):
        if not module.name.startswith("hil.emulator"):
            importlib.import_module(module.name)
for command in (
    "tune log.csv --limits 0 100 --controller pi --goal load --out out",
    "export out/design.json",
    "rig ports",
):
    main(command.split(), standalone_mode=False)
main("rig emulate --plant 1/(s+1)".split())
"""


@pytest.mark.slow
def test_only_the_emulator_needs_posix_or_a_compiler(tmp_path):
    write_log(tmp_path / "log.csv", ordinary_log(), "time,input,température (℃)")
    windows = {"PATH": "", "PYTHONIOENCODING": "cp1252", "PYTHONPATH": ROOT}
    done = python(WITHOUT_POSIX, tmp_path, "-X", "warn_default_encoding", **os.environ | windows)
    assert done.stderr.endswith("Run it on Linux, macOS or WSL.\n"), done.stderr
    assert done.returncode == 2
    assert "controller_step" in done.stdout
    assert "℃" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_the_emulator_asks_for_a_compiler(monkeypatch):
    monkeypatch.setenv("PATH", "")
    result = run("rig", "emulate", "--plant", "1/(s+1)")
    assert (result.exit_code, "Install gcc or clang" in result.stderr) == (2, True)


class TestReadOnlyInstall:
    """A file stands where each folder would be made, since that stops even root."""

    USE = "import kernel as k; k.one(); print(len(k.one.stats.cache_hits), k.one.stats.cache_path)"

    @pytest.fixture
    def use(self, tmp_path):
        site = tmp_path / "site"
        for package in PACKAGES:
            shutil.copytree(ROOT / package, site / package, ignore=lambda *_: ["__pycache__"])
        for folder in (site, site / "tuner"):
            (folder / "__pycache__").touch()
        (site / "kernel.py").write_text(
            "import numba, tuner\n@numba.njit(cache=True)\ndef one(): return 1"
        )
        (tmp_path / "tmp").mkdir()

        def use():
            done = python(self.USE, site, HOME=tmp_path / "home", TMPDIR=tmp_path / "tmp")
            assert done.returncode == 0, done.stderr
            hits, folder = done.stdout.strip().split(" ", 1)
            return int(hits), Path(folder)

        return use

    def test_the_cache_is_in_the_home(self, use, tmp_path):
        assert use()[1].is_relative_to(tmp_path / "home")

    def test_with_no_home_it_still_lasts(self, use, tmp_path):
        (tmp_path / "home").touch()
        (before, _), (after, folder) = use(), use()
        assert (before, after) == (0, 1)
        assert folder.parent == tmp_path / "tmp" / f"loop-tuner-{os.getuid()}"

    def test_a_folder_that_others_can_write_is_not_trusted(self, use, tmp_path):
        (tmp_path / "home").touch()
        shared = tmp_path / "tmp" / f"loop-tuner-{os.getuid()}"
        shared.mkdir()
        shared.chmod(0o777)
        assert not use()[1].is_relative_to(shared)
        assert list((tmp_path / "tmp").iterdir()) == [shared]
