"""Logs of machines that move: with friction, with play, or that would fall."""

from dataclasses import replace

import numpy as np
from bench_rig import Plant, Rig, UnsuitableError, between, draw_sensor, pick
from log_habits import habit


@habit
def stepper_balancer(rng):
    """A balancer whose drive is its wheels' speed, so that only a change of drive tips it.

    A PID holds its angle, but nothing holds the speed, but for a trace of air drag. So one loop is
    not enough, and a refusal is right. Any gains that are given must still hold the angle.
    """
    growth, period = rng.uniform(6, 12), pick(rng, 0.004, 0.005, 0.01)
    gain, drag = between(rng, 0.1, 2) * pick(rng, 1, 1, -1), 0.01
    lag, delay = between(rng, 0.01, 0.03), period * rng.uniform(0, 1.5)
    plant = Plant.of(gain, [lag], delay, num=(1, drag), den=(1, 0, -(growth**2)))
    lean, rows = rng.uniform(0.5, 2), int(rng.integers(2000, 5000))
    sensor, full = draw_sensor(rng, lean, (0.005, 0.03)), round(1000 / abs(gain))
    names = "time (s)", "wheel speed", "angle"
    rig = Rig(plant, names, (-full, full), (0, 0), 1, sensor, period, rows)
    # It falls unless ki·gain is over growth².
    kp = rng.uniform(2.2, 3.5) * growth / gain
    gains = rig.working_gains(kp, rng.uniform(0.9, 1.3) / growth, lag / 2, ms=3)
    # Each lean is undone by one the other way, or the wheels would run away.
    hold = round(rng.uniform(0.4, 0.8) / period)
    setpoint = np.resize(np.repeat(lean * np.array([0, 1, -1, 0, -1, 1]), hold), rows)
    load = rig.wander(rng, between(rng, 0.02, 0.3) * lean / abs(gain), 0.5)
    log = rig.record(rng, setpoint=setpoint, load=load, gains=gains)
    if np.abs(log.drive).max() >= full:
        raise UnsuitableError
    return replace(log, ambiguous=True, answerable=False)
