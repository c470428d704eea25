"""Write a simulated heater log, for the demo. No hardware made these numbers.

Usage: python examples/simulate_heater.py FILE
"""

import sys
from pathlib import Path

import control
import numpy as np

SENSOR_STEP = 0.25  # °C
DEAD_TIME = 6  # s, and so rows

time = np.arange(900.0)
pwm = np.select([time < 20, time < 400, time < 650], [0, 150, 40], 110)
heater = control.tf([0.32], np.polymul([120, 1], [14, 1])).sample(1.0)
rise = control.forced_response(heater, time, np.pad(pwm, (DEAD_TIME, 0))[: len(pwm)]).outputs
noisy = 21 + rise + np.random.default_rng(0).normal(0, 0.1, len(time))

path = Path(sys.argv[1])
path.parent.mkdir(parents=True, exist_ok=True)
np.savetxt(
    path,
    np.column_stack([time, pwm, SENSOR_STEP * np.round(noisy / SENSOR_STEP)]),
    fmt="%g",
    delimiter=",",
    header="# Simulated, not measured: 0.32 exp(-6 s) / ((120 s + 1)(14 s + 1)), with noise\n"
    "time (s),pwm,temperature (C)",
    comments="",
)
