"""Install the last commit outside the checkout, and use it as a user would.

    python benchmarks/installed.py python3.11 python3.13
    python benchmarks/installed.py --lowest python3.11

Each Python gets two new environments: one with the wheel, which is built from the sdist, and one
from a git URL. Each turns a log into a compiled controller, tunes a klippy.log and a user's own C,
serves the page, and tunes an emulated rig.
It needs git, a C compiler and a package index.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from urllib.parse import urljoin
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import printers

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}

MAIN_C = """
#include "out/controller.h"

int main(void) {
    controller_t pid;
    float output = 0.0f;
    controller_init(&pid);
    for (int step = 0; step < 10000; step++) output = controller_step(&pid, 60.0f, 21.0f);
    return output != 255.0f; /* A heater that stays cold ends up fully on. */
}
"""

OWN_C = """
#define KP 4.0f
#define KI 0.02f

float regulate(float setpoint, float measured) {
    static float integral;
    float error = setpoint - measured, output = KP * error + integral;
    if (output < 0 || output > 255) return output < 0 ? 0 : 255;
    integral += KI * error;
    return output;
}
"""


def run(folder, *command):
    done = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


def new_environment(python, folder, *requirements):
    """Returns its folder of programs."""
    run(None, python, "-m", "venv", folder / "venv")
    run(folder, folder / "venv/bin/pip", "install", *requirements)
    return folder / "venv/bin"


def build_wheel(clone, folder):
    tools = new_environment(sys.executable, folder, "build")
    run(folder, tools / "python", "-m", "build", "--outdir", "dist", clone)
    (wheel,) = folder.glob("dist/*.whl")
    return wheel


def serve(tuner, folder):
    command = [tuner, "ui", "--no-browser"]
    with subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE) as server:
        try:
            url = server.stdout.readline().split()[-1].decode()
            opener = build_opener(ProxyHandler({}), HTTPCookieProcessor())
            assets = re.findall(r'(?:src|href)="([^"#:]+)"', opener.open(url).read().decode())
            assert len(assets) > 2 and all(opener.open(urljoin(url, a)).read() for a in assets)
        finally:
            server.terminate()


def use(programs, folder, examples, version):
    python, tuner = programs / "python", programs / "tuner"
    assert Path(run(folder, python, "-c", "import tuner; print(tuner.__file__)")).is_relative_to(
        folder
    )
    assert run(folder, tuner, "--version").endswith(version)

    run(folder, python, examples / "simulate_heater.py", "log.csv")
    run(folder, tuner, "tune", "log.csv", "--limits", "0", "255", "--out", "out")
    assert "</html>" in (folder / "out/report.html").read_text("utf-8")
    (folder / "main.c").write_text(MAIN_C)
    run(folder, "cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "main.c", "-o", "main")
    run(folder, folder / "main")

    heater = printers.random_heater(1)
    gains, _ = printers.pid_calibrate(heater, 1)
    (folder / "klippy.log").write_text(printers.klippy_log(heater, gains, 2))
    assert "pid_Kp: " in run(folder, tuner, "tune", "klippy.log")

    (folder / "pid.c").write_text(OWN_C)
    own = "--controller pid.c --function regulate --tunable KP --tunable KI --out own"
    run(folder, tuner, "tune", "log.csv", "--limits", "0", "255", *own.split())
    assert "#define KP 4.0f" not in (folder / "own/pid.c").read_text("utf-8")
    run(folder, "cc", "-std=c99", "-Wall", "-Werror", "-c", "own/pid.c")

    serve(tuner, folder)

    run(folder, python, examples / "rig_demo.py", "rig")
    assert "heater_step" in (folder / "rig/tuned/controller.h").read_text("utf-8")


def check(pythons, lowest, scratch):
    clone = scratch / "clone"
    run(scratch, "git", "clone", ROOT, clone)
    project = tomllib.loads((clone / "pyproject.toml").read_text("utf-8"))["project"]
    pins = [bound.replace(">=", "==") for bound in project["dependencies"]] if lowest else []
    sources = {"wheel": build_wheel(clone, scratch / "build"), "git": f"git+{clone.as_uri()}"}
    for python in pythons:
        for name, source in sources.items():
            start = time.monotonic()
            with tempfile.TemporaryDirectory(dir=scratch) as place:
                folder = Path(place)
                programs = new_environment(python, folder, source, *pins)
                use(programs, folder, clone / "examples", project["version"])
                version = run(folder, programs / "python", "--version")
            print(f"{version}, from {name}: works ({time.monotonic() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("pythons", nargs="*", default=[sys.executable])
    parser.add_argument("--lowest", action="store_true", help="each dependency's lower bound")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        check(arguments.pythons, arguments.lowest, Path(scratch).resolve())
