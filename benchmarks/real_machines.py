"""Fit one run of a real machine, and predict its closed loop under the gains of every other run.

    python benchmarks/real_machines.py [--half choose|report] [--model tf --order 3 --zeros 1]

The runs are in `../shared/real`, whose README gives their source, columns and gains. Both machines
ran Arduino's PID_v1, which is written out here. A prediction starts at rest at the other run's
first reading, and knows nothing else of that run but its gains, period and setpoint.

Choose a method on the half "choose", and quote the half "report".
"""

import argparse
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from reference_data import SHARED

import tuner

REAL = SHARED / "real"
LIMITS = 0.0, 255.0
GOOD = 0.10
"""A fit is good if the median error in the other runs' IAE is within this share."""


class Run(NamedTuple):
    """`gains` are per step. They act on `counts` of the reading, which rise with the drive."""

    name: str
    period: float
    gains: tuple[float, float, float]
    setpoint: np.ndarray
    reading: np.ndarray
    drive: np.ndarray
    counts: Callable[[np.ndarray], np.ndarray] = np.asarray


def thermistor_counts(celsius):
    """The converter's reading, negated, since the sketch's PID acts in reverse."""
    ohms = 11800 * np.exp(3977 * (1 / (celsius + 273.15) - 1 / 294.15))
    return -1023 * ohms / (9853 + ohms)


def peltier_runs():
    """The sketch ran every 0.25 s, but left the library to scale its gains for 0.1 s."""
    runs = {}
    for path in (REAL / "peltier").glob("run*.csv"):
        number, kp, ki, kd = map(float, re.findall(r"\d+(?:\.\d+)?", path.name)[:4])
        kp = 3.0 if number in (6, 7) else kp  # Their names are wrong.
        columns = np.loadtxt(path, delimiter=",").T
        gains = kp, ki * 0.1, kd / 0.1
        runs[number] = Run(f"run{number:g}", 0.25, gains, *columns, thermistor_counts)
    return [runs[number] for number in sorted(runs)]


def chamber_runs():
    settings = {12: (1, 6), 13: (0.3, 6), 14: (0.2, 10), 15: (0.1, 10), 16: (0.15, 10)}
    settings |= {17: (0.2, 30), 18: (0.2, 3)}
    runs = []
    for number, (ki, period) in settings.items():
        table = np.genfromtxt(REAL / "chamber" / f"run{number}.csv", delimiter=",", names=True)
        columns = (table[name] for name in ("setpoint", "adc", "output"))
        runs.append(Run(f"run{number}", period, (10.0, ki * period, 0.0), *columns))
    return runs


def arduino_pid(run, first_reading):
    """A function from a setpoint and a reading to the drive."""
    (kp, ki, kd), total, last = run.gains, 0.0, run.counts(first_reading)

    def step(setpoint, reading):
        nonlocal total, last
        error, change = run.counts(setpoint) - (now := run.counts(reading)), now - last
        total, last = min(max(total + ki * error, LIMITS[0]), LIMITS[1]), now
        return min(max(kp * error + total - kd * change, LIMITS[0]), LIMITS[1])

    return step


def predicted(model, run):
    """The readings that the model expects under this run's gains."""
    plant, (held_by, level) = model.to_control(period=run.period)[0, 0], model.rest
    first, gain = run.reading[0], model.to_control()[0, 0].dcgain()
    rest = held_by + (first - level) / gain  # An integrator's gain is infinite.
    state, law, readings = np.zeros(plant.nstates), arduino_pid(run, first), []
    for setpoint in run.setpoint:
        readings.append(np.clip(first + plant.C[0] @ state, first - 1e2, first + 1e4))
        state = plant.A @ state + plant.B[:, 0] * (law(setpoint, readings[-1]) - rest)
    return np.array(readings)


def iae_error(model, run):
    """The predicted IAE over the measured one, less 1."""
    expected, measured = (
        np.abs(run.setpoint - readings).sum() for readings in (predicted(model, run), run.reading)
    )
    return expected / measured - 1


def fitted(*runs, **options):
    logs = [
        {"time": run.period * np.arange(len(run.drive)), "setpoint": run.setpoint}
        | {"drive": run.drive, "reading": run.reading}
        for run in runs
    ]
    columns = {"input": "drive", "output": "reading", "reference": "setpoint"}
    return tuner.fit(*logs, time="time", time_unit="s", **columns, **options)


def report_fit(machine, run, model, errors):
    """Print a fit's row of the table, and return its median error in the other runs' IAE."""
    median, worst = np.median(np.abs(errors)), np.abs(errors).max()
    figures = f"{model.fit_percent:.1f}% | {median:.0%} | {worst:.0%}"
    print(f"| {machine} | {run} | {model.structure} | {figures} |", flush=True)
    return median


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=["choose", "report"])
    parser.add_argument("--model", default="auto")
    parser.add_argument("--order", type=int)
    parser.add_argument("--zeros", type=int)
    options = vars(parser.parse_args())
    half = {"choose": slice(0, None, 2), "report": slice(1, None, 2)}.get(options.pop("half"))
    print("| Machine | Run fitted | Model | Fit | Median error in the others' IAE | Worst |")
    print("|---|---|---|--:|--:|--:|")
    for machine, runs in (("Peltier", peltier_runs()), ("chamber", chamber_runs())):
        medians = []
        for run in runs[half or slice(None)]:
            if (model := fitted(run, **options)).refusal:
                print(f"| {machine} | {run.name} | refused | | | |", flush=True)
                continue
            errors = [iae_error(model, other) for other in runs if other is not run]
            medians.append(report_fit(machine, run.name, model, errors))
        good = sum(median <= GOOD for median in medians)
        print(f"| {machine} | all | | | {good} of {len(medians)} within {GOOD:.0%} | |")


if __name__ == "__main__":
    main()
