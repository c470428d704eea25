"""Logs of machines whose actuator or sensor is not ideal.

The truth that gains are judged on is the small-signal plant, with the sensor's lag.
"""

from dataclasses import replace

import numpy as np
from bench_rig import (
    Flaws,
    Plant,
    UnsuitableError,
    axis,
    between,
    heater,
    machine,
    motor,
    pick,
    process,
)
from log_habits import cautious_pi, habit, moves, pulses, warm


def stairs(rng, rig, shares):
    """Steps to these shares of the drive's range above its rest, each a little off."""
    count = len(shares)
    times = (np.arange(count) + rng.uniform(0.2, 0.5, count)) / (count + 0.3)
    levels = np.array(shares) * rng.uniform(0.9, 1.1, count)
    return rig.steps(times, levels * (rig.limits[1] - rig.rest[0]))


def flawed(rig, **flaws):
    return replace(rig, flaws=Flaws(**flaws))


def behind(log, sensor):
    """The log, with this transfer function of its sensor as part of the truth."""
    plant = log.rig.plant
    den, delay = tuple(np.polymul(plant.den, sensor.den).tolist()), plant.delay + sensor.delay
    if delay < 0:
        raise UnsuitableError
    return replace(log, rig=replace(log.rig, plant=Plant(plant.num, den, delay)))


def pulsed_or_regulated(rng, rig):
    if pick(rng, True, False):
        return rig.record(rng, rig.swing * pulses(rng, rig))
    rig = warm(rig)
    setpoint = moves(rng, rig, rig.plant.gain * rig.swing, 4)
    return rig.record(rng, setpoint=setpoint, gains=cautious_pi(rng, rig))


@habit
def dead_band_stairs(rng):
    """A motor stands still below some duty. It is stepped to several levels, perhaps both ways."""
    rig = motor(rng, length=(25, 40), noise=(0.001, 0.01))
    rig = flawed(rig, dead_band=rig.limits[1] * rng.uniform(0.08, 0.3))
    way = pick(rng, 1, 1, -1)
    return rig.record(rng, stairs(rng, rig, [0.12, 0.35, 0.55, 0.8, 0.45 * way, 0]))


@habit
def current_limit(rng):
    """The driver holds the drive near the back EMF, so large steps give ramps."""
    rig = motor(rng, length=(40, 60), delays=(0.02, 0.15), noise=(0.001, 0.01))
    if np.iscomplex(np.roots(rig.plant.den)).any():
        raise UnsuitableError
    rig = flawed(rig, current_limit=rig.limits[1] * rng.uniform(0.12, 0.35))
    return rig.record(rng, stairs(rng, rig, [0.8, 0.25, 0.85, 0.4, 0]))


@habit
def slow_valve(rng):
    """A motorised valve takes from one to four response times over the largest step."""
    rig = process(rng, length=(35, 50), delays=(0.05, 0.5))
    travel = 0.6 * (rig.limits[1] - rig.rest[0])
    rig = flawed(rig, rate_limit=travel / (rig.plant.response_time * between(rng, 1, 4)))
    return rig.record(rng, stairs(rng, rig, [0.15, 0.6, 0, -0.3, 0]))


@habit
def slow_valve_in_a_loop(rng):
    """A PI asks for more than the valve can follow, while the load wanders a little."""
    rig = process(rng, length=(40, 60), delays=(0.05, 0.3), noise=(0.002, 0.01))
    lag = rig.plant.response_time
    rig = flawed(rig, rate_limit=abs(rig.swing) / (lag * between(rng, 0.7, 2)))
    setpoint = moves(rng, rig, rig.plant.gain * rig.swing, 4)
    load = rig.wander(rng, abs(rig.swing) * between(rng, 0.005, 0.03), 5 * lag)
    return rig.record(rng, setpoint=setpoint, load=load, gains=cautious_pi(rng, rig))


@habit
def dead_band_servo(rng):
    """A position loop, whose motor stands still below some voltage."""
    rig = flawed(axis(rng, length=(80, 140)), dead_band=rng.uniform(0.5, 2))
    speed, lag = rig.plant.num[-1], rig.plant.response_time
    gains = rig.working_gains(rng.uniform(0.25, 0.5) / (speed * lag), lag * rng.uniform(8, 16))
    return rig.record(rng, setpoint=moves(rng, rig, speed * rig.swing * 6 * lag, 4), gains=gains)


@habit
def unlogged_clamp(rng):
    """The supply gives out well before the top of the logged drive's range."""
    rig = machine(rng, length=(25, 40))
    most = rig.rest[0] + (rig.limits[1] - rig.rest[0]) * rng.uniform(0.45, 0.6)
    return flawed(rig, clamp_high=most).record(rng, stairs(rng, rig, [0.2, 0.4, 0.7, 0.9, 0.3, 0]))


@habit
def unclamped_command(rng):
    """A PID's sum is logged before its clamp. Its owner gives the limits to the fit."""
    rig = heater(rng, length=(6, 12), delays=(0.02, 0.15), noise=(0.001, 0.005))
    rise = rig.plant.gain * rig.limits[1] * rng.uniform(0.4, 0.7)
    setpoint = rig.steps([0.03, 0.6], [round(rise), round(0.6 * rise)])
    gains = cautious_pi(rng, rig, speeds=(0.08, 0.3))
    unlimited = replace(rig, limits=(-np.inf, np.inf), flaws=Flaws(*rig.limits))
    log = unlimited.record(rng, setpoint=setpoint, gains=gains)
    if np.mean(log.drive > rig.limits[1]) < 0.03:
        raise UnsuitableError
    return replace(log, rig=rig, gives_limits=True)


@habit
def held_sensor(rng):
    """A slow converter gives a new reading only every few rows."""
    rows = pick(rng, 2, 3, 4, 5, 8)
    rig = flawed(machine(rng, length=(20, 30)), held_rows=rows)
    lag = Plant.of(1, delay=(rows - 1) * rig.period / 2)
    return behind(pulsed_or_regulated(rng, rig), lag)


@habit
def averaged_reading(rng):
    """The sketch smooths its reading with a moving average."""
    rows = pick(rng, 4, 5, 8, 10, 16)
    rig = flawed(machine(rng, length=(20, 30), noise=(0.005, 0.03)), averaged_rows=rows)
    rig = replace(rig, sensor=rig.sensor._replace(step=rig.sensor.step / 10))
    window = rows * rig.period
    pade = Plant.of(1, delay=-rig.period / 2, den=(window**2 / 12, window / 2, 1))
    return behind(pulsed_or_regulated(rng, rig), pade)
