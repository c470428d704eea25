"""The public logs and reference results, which are kept beside the checkout and not in it."""

import json
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
LOGS = SHARED / "logs"

FLAGS = {
    "arduino_servo_position.csv": {},
    "cascaded_tanks.csv": {"sample_time": 4, "input": "uEst", "output": "yEst"},
    "daisy_hair_dryer.dat": {"sample_time": 0.08},
    "emps_positioning.csv": {},
    "esp32_motor_speed.csv": {},
    "furnace_closed_loop.csv": {"input": 8, "output": 2},
    "odrive_motor_step.csv": {"output": "velocity", "time_unit": 1 / 8000},
    "scope_waveace.CSV": {"input": "CH1", "output": "CH2"},
    "tclab_three_steps.csv": {},
    "temperature_decimal_comma.csv": {},
}
"""What each file leaves open."""


def reference_fits(name):
    manifest = json.loads((LOGS / "manifest.json").read_text())
    return next(entry["reference_fits"] for entry in manifest if entry["file"] == name)


def pid_batch():
    return json.loads((SHARED / "reference" / "pid-batch.json").read_text())
