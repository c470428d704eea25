"""Identify, tune and export on a small, quick emulated heater. No hardware takes part.

Usage: python examples/rig_demo.py DIR [host|uno]
"""

import shutil
import subprocess
import sys
from pathlib import Path

out, mcu = Path(sys.argv[1]), (sys.argv[2:] or ["host"])[0]
tuner = [sys.executable, "-m", "tuner"]
heater = ["--plant", "0.4*exp(-0.4*s)/((3*s+1)*(0.5*s+1))", "--noise", "0.03"]
ranges = ["--limits", "0", "255", "--sensor-range", "-10", "110"]


def run(*arguments):
    print("\n$ tuner", *arguments, flush=True)
    subprocess.run([*tuner, *map(str, arguments)], check=True)


shutil.rmtree(out / "tuned", ignore_errors=True)  # Its journal would be resumed.
emulate = [*tuner, "rig", "emulate", *heater, *ranges, "--mcu", mcu, "--speed", "200"]
with subprocess.Popen(emulate, stdout=subprocess.PIPE, text=True) as emulator:
    try:
        port = emulator.stdout.readline().strip() or sys.exit(2)
        rig = ["--port", port, "--period", 0.05, "--limits", 0, 255, "--safe-range", -5, 80]
        run("rig", "identify", *rig, "--out", out)
        run("tune", out / "model.json", "--limits", 0, 255, "--out", out)
        run("rig", "tune", out / "design.json", *rig, "--setpoint", 40, "--out", out / "tuned")
        run("export", out / "tuned" / "design.json", "--name", "heater", "--out", out / "tuned")
    finally:
        emulator.terminate()
