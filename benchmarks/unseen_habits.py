"""Logs that leave out something on which the loop's safety depends."""

from dataclasses import replace

import numpy as np
from bench_rig import Plant, Rig, UnsuitableError, between, draw_sensor, heater, motor, pick
from log_habits import habit, moves, pulses, step


def with_mode(plant, frequency, damping):
    """The sensor sits beyond a spring, which rings at this frequency in rad/s."""
    spring = 1 / frequency**2, 2 * damping / frequency, 1
    return plant._replace(den=tuple(map(float, np.polymul(plant.den, spring))))


@habit
def flexible_arm(rng):
    """A gentle PID takes an arm through moves so smooth that they hardly ring it."""
    period, lag = pick(rng, 0.001, 0.002), between(rng, 0.02, 0.08)
    speed, travel = between(rng, 15, 100), rng.uniform(3, 10)
    rigid = Plant.of(speed, (lag, period), period * rng.uniform(0.5, 2), den=(1, 0))
    plant = with_mode(rigid, between(rng, 70, 300), between(rng, 0.02, 0.06))
    sensor = draw_sensor(rng, travel, (0.0004, 0.002))
    names = "time (s)", "voltage", "position"
    rig = Rig(plant, names, (-12, 12), (0, 0), 1, sensor, period, 5000)
    crossover = rng.uniform(0.12, 0.25) / lag
    gains = rig.working_gains(crossover / speed, rng.uniform(5, 10) / crossover, lag / 3)
    setpoint, easing = moves(rng, rig, travel, pick(rng, 4, 6, 8)), between(rng, 0.05, 0.12)
    return rig.record(
        rng, setpoint=rig.smoothed(rig.smoothed(setpoint, easing), easing), gains=gains
    )


@habit
def faint_resonance(rng):
    """One step of a motor that is already running, with a mode far above its crossover."""
    rig = motor(rng, delays=(0.03, 0.15), noise=(0.005, 0.02))
    frequency = between(rng, 15, 60) / rig.plant.lag
    if frequency * rig.period > 1:
        raise UnsuitableError
    drive = 0.3 * rig.limits[1]
    plant = with_mode(rig.plant, frequency, between(rng, 0.02, 0.1))
    rig = replace(rig, plant=plant, rest=(drive, plant.gain * drive))
    return rig.record(rng, step(rng, rig))


@habit
def dead_band(rng):
    """One step of a motor that stands still under a small drive. The truth is the slope beyond."""
    rig = motor(rng)
    drive, band = step(rng, rig), rig.swing * rng.uniform(0.2, 0.6)
    return replace(rig.record(rng, np.maximum(drive - band, 0)), drive=drive)


@habit
def drive_a_row_late(rng):
    """A sketch prints the drive before it sets the new one, and has few rows to a lag."""
    rig = motor(rng, noise=(0.001, 0.01))
    period = float(f"{rig.plant.lag * between(rng, 0.05, 0.2):.1g}")
    plant = rig.plant._replace(delay=period * rng.uniform(1, 2))
    rig = replace(rig, plant=plant, period=period, rows=600)
    drive = rig.swing * (pulses(rng, rig) + rig.steps([0.42], [0.5]))
    log = rig.record(rng, drive)
    return replace(log, drive=np.append(log.drive[0], log.drive[:-1]))


@habit
def error_codes(rng):
    """The sensor drops out for a few rows at a time, and its driver reports a code instead."""
    rig = heater(rng)
    log = rig.record(rng, step(rng, rig))
    reading, code = log.reading.copy(), pick(rng, 0.0, -127.0, -999.0, 1023.75)
    for start in rng.choice(rig.rows, rng.integers(1, 4), replace=False):
        reading[start : start + rng.integers(2, 9)] = code
    return replace(log, reading=reading)
