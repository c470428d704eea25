"""Simulated logs and small helpers that several tests share."""

import math
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from click.testing import CliRunner
from reference_data import SHARED

from firmware_bridge.fuzzy.rule_base import Level, RuleBase, fuzzy_law
from firmware_bridge.link.custom import CustomRig
from tuner.cli import main
from tuner.exports.export import exported

needs_shared = pytest.mark.skipif(
    not SHARED.exists(), reason="../shared is not beside the checkout"
)

needs_uno = pytest.mark.skipif(
    not shutil.which("avr-g++"), reason="the AVR tools are not installed"
)

STRICT_C = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
COMPILERS = {
    "c99": STRICT_C,
    "c++": ["c++", "-x", "c++", "-Wall", "-Wextra", "-Werror", "-pedantic"],
    "fast-math": [*STRICT_C, "-O3", "-ffast-math"],
}


UNWORDED = re.compile(r"\ufdd0|\\ufdd0|%5B%22")
"""What is left of an option's field, in a message that no surface has worded."""


def run(*arguments):
    result = CliRunner().invoke(main, [str(part) for part in arguments], catch_exceptions=False)
    assert not UNWORDED.search(result.output)
    return result


def copy_packages(folder):
    """A Python that is started in this folder imports the copy, to which a test may add files."""
    for package in ("tuner", "hil", "plants", "firmware_bridge"):
        shutil.copytree(Path(__file__).parents[1] / package, folder / package)


def export_codes(design):
    """Of its export's notes and warnings. Unlike their words, these stay."""
    return {notice.code for notice in exported(design, "controller").notices}


def compile_and_run(folder, source, stdin="", compiler=STRICT_C):
    """The numbers that a C program prints, a row per line."""
    (folder / "main.c").write_text(source)
    subprocess.run([*compiler, "main.c", "-o", "main", "-lm"], cwd=folder, check=True)
    done = subprocess.run(
        [folder / "main"], input=stdin, text=True, capture_output=True, check=True
    )
    return np.array([line.split() for line in done.stdout.splitlines()], float)


def random_rules(kind, inference, sets, setpoints=(0.0,), seed=0):
    """Uneven sets and rules that would steady a plant of unit gain and lag, over errors of 5."""
    rng, side = np.random.default_rng(seed), sets // 2
    law = fuzzy_law(1, 0, 1, kind, inference, setpoints, sets)

    def peaks(count):
        rising = np.cumsum(np.sort(10 ** rng.uniform(-1.5, 0, count)))
        return rising / rising[-1]

    error, rate = peaks(side), peaks(side)

    def outputs(of_rate):
        if inference == "mamdani":
            return peaks(2 * side)
        rows, columns = (np.concatenate([-half[::-1], [0], half]) for half in (error, rate))
        plane = (rows[:, None] + of_rate * columns).ravel()[sets**2 // 2 + 1 :]
        return plane * rng.uniform(0.6, 1.4, len(plane))

    usual = {
        "pid": [0.2, 0.05, 12, 6, -0.5],
        "pi": [0.2, 0.3, 0, 6, 1],
        "pd": [0.2, 0.05, 12, 0, 0],
    }
    factors = usual[kind] * rng.uniform(0.7, 1.3, (len(setpoints), 5))
    gains = 0.1, 0.8, *factors.ravel(), *error, *rate, *outputs(1), *outputs(kind == "pi")
    return RuleBase.of(kind, law, gains)


def pi_rules(kp, ki, b=1.0, tt=10.0):
    """Rules that are a PI controller, for errors of up to 100."""
    peaks, table = [-1.0, 0.0, 1.0], [[value] * 3 for value in (-1.0, 0.0, 1.0)]
    return RuleBase(
        kind="pid",
        inference="sugeno",
        tf=0,
        tt=tt,
        levels=[Level(0, 0.01, 1, 100 * kp, 100 * ki, kp * (b - 1))],
        error_peaks=peaks,
        rate_peaks=peaks,
        action=table,
        trim=table,
    )


def ordinary_log(noise=0.05, seed=0):
    """Baseline 21, a step of 50 at 10 s, gain 0.7, lag 140 s, dead time 15 s.

    Time stamps jitter by 10 ms, and repeat at the step.
    """
    rng = np.random.default_rng(seed)
    time = np.arange(801.0) + rng.uniform(-0.01, 0.01, 801).round(3)
    time[[0, 10]] = 0, 10
    time = np.insert(time, 10, 10.0)
    drive = np.where(np.arange(len(time)) > 10, 50.0, 0.0)
    output = 21 + 35 * (1 - np.exp(-np.maximum(time - 25, 0) / 140))
    return time, drive, (output + rng.normal(0, noise, len(time))).round(2)


ORDINARY = {"gain": 0.7, "time_constant": 140, "delay": 15, "offset": 21}


def simulate(num, den, drive, period=1.0, delay_rows=0, noise=0.0, seed=0):
    """A log of a linear plant that starts at rest with an input of 0, by SciPy."""
    time = period * np.arange(len(drive))
    delayed = np.pad(np.asarray(drive, float), (delay_rows, 0))[: len(drive)]
    _, output, _ = scipy.signal.lsim((num, den), delayed, time, interp=False)
    return (
        time,
        np.array(drive, float),
        output + np.random.default_rng(seed).normal(0, noise, len(time)),
    )


def steps(*levels, rows=150):
    return np.concatenate([np.zeros(30), np.repeat(levels, rows)])


def binary_input(rows, hold, seed=0):
    return np.repeat(np.random.default_rng(seed).integers(0, 2, rows // hold), hold).astype(float)


def write_log(path, log, header="time,input,output"):
    np.savetxt(path, np.transpose(log), "%.10g", ",", header=header, comments="")
    return path


def without_new_keys(opened, stored):
    if isinstance(stored, list):
        return [without_new_keys(*pair) for pair in zip(opened, stored, strict=True)]
    if isinstance(stored, dict):
        return {key: without_new_keys(opened[key], value) for key, value in stored.items()}
    return opened


class Oven(CustomRig):
    """Two lags, of 4 and 1 s, and a gain of 0.4."""

    def __init__(self, fails_at=math.inf):
        self.time = self.power = self.core = self.shell = 0.0
        self.fails_at = fails_at

    def read(self):
        if self.time > self.fails_at:
            raise OSError("the bus is down")
        return self.shell

    def drive(self, output):
        self.power = output

    def now(self):
        return self.time

    def wait(self, seconds):
        for _ in range(20):
            self.core += (0.4 * self.power - self.core) * seconds / 20 / 4
            self.shell += (self.core - self.shell) * seconds / 20
        self.time += seconds
