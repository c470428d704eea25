"""Logs to try the page on. They are simulated: no hardware made these numbers."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Example(NamedTuple):
    title: str
    log: Callable[[], str]
    options: dict[str, Any]


def _hot_end() -> str:
    """A heat-up under a PID like Klipper's, with gains that overshoot, as klippy.log shows it."""
    (kp, ki, kd), period, target = (22.2, 1.08, 114.0), 0.3, 215
    noise = np.random.default_rng(0).normal(0, 0.05, 1000)
    lines = ["Starting Klippy...", "===== Config file =====", "[extruder]", "control = pid"]
    lines += [f"pid_kp = {kp}", f"pid_ki = {ki}", f"pid_kd = {kd}", "=" * 23]
    block = sensor = last = 24.0
    power = core = rate = integral = 0.0
    for step, error in enumerate(noise):
        wanted, reading = target * (step > 30), sensor + error
        if int(step * period) != int((step - 1) * period):
            state = f"target={wanted} temp={reading:.1f} pwm={power:.3f}"
            lines.append(f"Stats {100 + step * period:.1f}: gcodein=0 extruder: {state}")
        for _ in range(6):
            core += period / 6 * (power - core) / 2
            block += period / 6 * (3.2 * core - (block - 24) / 160)
            sensor += period / 6 * (block - sensor) / 8
        rate, last = rate * (1 - period) + reading - last, reading
        summed = np.clip(integral + (wanted - reading) * period, 0, 255 / ki)
        asked = (kp * (wanted - reading) + ki * summed - kd * rate) / 255
        power = float(np.clip(asked, 0, 1)) * bool(wanted)
        integral = summed if power == asked else integral
    return "\n".join(lines) + "\n"


def _elevator() -> str:
    """Return a SysId log of an elevator's four tests: time, voltage, position and velocity."""
    (ks, kv, ka, kg), period, rng = (0.3, 5.0, 0.4, 0.6), 0.02, np.random.default_rng(0)
    tests: dict[str, list[list[float]]] = {}
    for name, volts in (("slow", lambda time: time), ("fast", lambda _: 5.0)):
        for direction, way in (("forward", 1), ("backward", -1)):
            rows, position, speed = (
                tests.setdefault(f"{name}-{direction}", []),
                0.7 - 0.7 * way,
                0.0,
            )
            while way * (position - 0.7) < 0.7:
                drive = way * volts(time := period * len(rows))
                rows.append([time, drive, position + rng.normal(0, 2e-4), speed])
                for _ in range(20):
                    free = speed + period / 20 * (drive - kg - kv * speed) / ka
                    speed = np.sign(free) * max(abs(free) - period / 20 * ks / ka, 0)
                    position += period / 20 * speed
    about = {"sysid": True, "test": "Elevator", "units": "Meters", "unitsPerRotation": 1.0}
    return json.dumps(about | {name: np.round(rows, 5).tolist() for name, rows in tests.items()})


def _steps(
    header: str, period: float, drive: np.ndarray, gain: float, lags: list[float], rest: float
) -> str:
    """Return a CSV log of a plant with this gain and these lags, under `drive`.

    It has three rows of dead time, and noise of a thousandth of the response's range.
    """
    output = gain * np.pad(drive, (3, 0))[: len(drive)]
    for lag in lags:
        decay = np.exp(-period / lag) ** np.arange(len(drive))
        output = (1 - decay[1]) * np.convolve(output, decay)[: len(drive)]
    output += rest + np.random.default_rng(0).normal(0, 1e-3 * np.ptp(output), len(drive))
    rows = (
        f"{period * n:.6g},{u:g},{y:.2f}"
        for n, (u, y) in enumerate(zip(drive, output, strict=True))
    )
    return "\n".join(["# Simulated, not measured", header, *rows]) + "\n"


def _oven() -> str:
    drive = np.repeat([0, 150, 40, 110], [20, 380, 250, 250])
    return _steps("time (s),pwm,temperature (°C)", 1.0, drive, 0.6, [120, 16], 21)


def _motor() -> str:
    drive = np.repeat([0, 6, 3, 9, 5], [40, 200, 200, 200, 200])
    return _steps("time (s),drive (V),speed (rpm)", 0.005, drive, 260, [0.18, 0.02], 0)


EXAMPLES = {
    "example-klippy.log": Example("A printer's hot end", _hot_end, {}),
    "example-sysid.json": Example("A robot's elevator", _elevator, {}),
    "example-oven.csv": Example("A small oven", _oven, {"limits": [0, 255]}),
    "example-motor.csv": Example("A motor's speed", _motor, {"limits": [-12, 12]}),
}
