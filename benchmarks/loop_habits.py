"""Habits of logging a closed loop, and two habits at once. They join those of log_habits.py."""

from dataclasses import replace

import numpy as np
from bench_rig import (
    Plant,
    Rig,
    Sensor,
    UnsuitableError,
    axis,
    between,
    draw_clock,
    draw_sensor,
    heater,
    machine,
    pick,
    process,
)
from log_habits import HABITS as HABITS
from log_habits import (
    cautious_pi,
    coarse,
    drift,
    habit,
    logged_fan,
    moves,
    over_a_poor_link,
    set_back,
    step,
    warm,
)


@habit
def setpoint_steps(rng):
    """Under a cautious PI, while the load wanders."""
    count = pick(rng, 2, 3, 4, 6)
    rig = warm(machine(rng, length=(5 * count, 8 * count)))
    setpoint = moves(rng, rig, rig.plant.gain * rig.swing, count)
    lag = rig.plant.response_time * between(rng, 2, 10)
    load = rig.wander(rng, abs(rig.swing) * between(rng, 0.04, 0.2), lag)
    return rig.record(rng, setpoint=setpoint, load=load, gains=cautious_pi(rng, rig))


@habit
def setpoint_not_logged(rng):
    return replace(setpoint_steps(rng), setpoint=None)


@habit
def standing_setpoint(rng):
    """Only the load moves, so the log shows the controller and not the plant."""
    rig = warm(machine(rng, length=(10, 30)))
    size = rig.swing * rng.uniform(0.2, 0.5)
    load = pick(
        rng,
        rig.steps([rng.uniform(0.1, 0.4)], [-size]),
        rig.wander(rng, abs(size) / 2, rig.plant.response_time * between(rng, 1, 5)),
    )
    log = rig.record(rng, setpoint=0.0, load=load, gains=cautious_pi(rng, rig))
    return replace(log, setpoint=pick(rng, log.setpoint, None), answerable=False)


@habit
def heat_up(rng):
    """From cold, at full power until the setpoint is near."""
    rig = heater(rng, length=(3, 6), delays=(0.02, 0.15), noise=(0.001, 0.005))
    rise = round(rig.plant.gain * rig.limits[1] * rng.uniform(0.4, 0.75))
    setpoint = rig.steps([rng.uniform(0.01, 0.06)], [rise])
    log = rig.record(rng, setpoint=setpoint, gains=cautious_pi(rng, rig, speeds=(0.08, 0.3)))
    if np.mean(log.drive == rig.limits[1]) < 0.03:
        raise UnsuitableError
    return log


@habit
def thermostat(rng):
    """An on/off switch heats from cold, and then cycles."""
    rig = heater(rng, length=(5, 10), delays=(0.03, 0.3), noise=(0.001, 0.005))
    rise = round(rig.plant.gain * rig.limits[1] * rng.uniform(0.3, 0.65))
    hysteresis = max(rise * between(rng, 0.005, 0.04), 3 * rig.sensor.level)
    # Until it is switched on, the dial stands below the room's temperature.
    setpoint = rig.steps([rng.uniform(0.01, 0.05)], [2 * rise]) - rise
    log = rig.record(rng, setpoint=setpoint, hysteresis=hysteresis)
    return replace(log, setpoint=None)


@habit
def sticky_valve(rng):
    """Stick-slip keeps a well-tuned loop cycling."""
    rig = process(rng, length=(80, 160), noise=(0.002, 0.01))
    setpoint = rig.steps([0.33, 0.67], [round(rig.plant.gain * rig.swing), 0])
    setpoint += rig.steps([0.01], [1])
    stiction = rng.uniform(2, 6)
    log = rig.record(rng, setpoint=setpoint, gains=cautious_pi(rng, rig), stiction=stiction)
    return replace(log, answerable=False)


@habit
def position_servo(rng):
    """An axis holds a weight, and is sent from one position to the next."""
    rig = replace(axis(rng, length=(80, 140)), rest=(rng.uniform(-3, 3), 0))
    speed, lag = rig.plant.num[-1], rig.plant.response_time
    gains = rig.working_gains(rng.uniform(0.25, 0.5) / (speed * lag), lag * rng.uniform(8, 16))
    setpoint = moves(rng, rig, speed * rig.swing * 4 * lag, pick(rng, 3, 4, 5))
    return rig.record(rng, setpoint=setpoint, gains=gains)


@habit
def load_on_a_spring(rng):
    """A speed loop whose sensor sits beyond the belt, under a PI that is slow enough for it."""
    period = pick(rng, 0.001, 0.002)
    resonance, lag = 2 * np.pi * between(rng, 0.015, 0.05) / period, between(rng, 0.15, 0.6)
    spring = 1 / resonance**2, 2 * between(rng, 0.02, 0.1) / resonance, 1
    plant = Plant.of(between(rng, 10, 100), [lag], period * rng.uniform(0.5, 2), den=spring)
    sensor = draw_sensor(rng, plant.gain * 4, (0.001, 0.01))
    rig = Rig(plant, ("time (s)", "voltage", "speed"), (-12, 12), (0, 0), 4, sensor, period, 4000)
    load = rig.wander(rng, between(rng, 0.01, 0.2), 3 * lag)
    gains = rig.working_gains(rng.uniform(1, 3) / plant.gain, lag)
    return rig.record(rng, setpoint=moves(rng, rig, plant.gain * 4, 4), load=load, gains=gains)


@habit
def unstable_lag(rng):
    """A runaway process, such as an exothermic reactor, held by a PI."""
    gain, lag = between(rng, 0.4, 2.5) * pick(rng, 1, -1), between(rng, 5, 300)
    plant = Plant.of(gain, (), lag * between(rng, 0.02, 0.2), den=(lag, -1))
    swing, count = pick(rng, 4, 6, 8), pick(rng, 3, 4, 6)
    sensor = draw_sensor(rng, gain * swing, (0.001, 0.01))
    clock = draw_clock(rng, lag * count * rng.uniform(6, 10))
    rig = Rig(plant, ("time (s)", "valve", "temp"), (0, 100), (50, 80), swing, sensor, *clock)
    gains = rig.working_gains(rng.uniform(2.2, 4) / gain, lag * rng.uniform(2, 4), ms=2.5)
    load = rig.wander(rng, swing * between(rng, 0.02, 0.1), 3 * lag)
    return rig.record(rng, setpoint=moves(rng, rig, gain * swing, count), load=load, gains=gains)


@habit
def balancing_robot(rng):
    """It is steered about by its angle's setpoint, over an uneven floor."""
    growth, period = rng.uniform(4, 9), pick(rng, 0.004, 0.005, 0.01)
    gain = between(rng, 50, 250) * pick(rng, 1, 1, -1)
    lag, delay = between(rng, 0.004, 0.02), period * rng.uniform(0.5, 1.5)
    plant = Plant.of(gain, [lag], delay, den=(1, 0, -(growth**2)))
    lean, rows = rng.uniform(2, 5), int(rng.integers(2000, 6000))
    sensor = draw_sensor(rng, lean, (0.002, 0.01))
    rig = Rig(plant, ("time (s)", "voltage", "angle"), (-12, 12), (0, 0), 1, sensor, period, rows)
    kp = rng.uniform(2.8, 4.5) * growth**2 / gain
    gains = rig.working_gains(kp, rng.uniform(3, 6) / growth, rng.uniform(0.5, 0.8) / growth, 2.5)
    setpoint = rig.smoothed(sticks(rng, rig, lean, hold=2), between(rng, 0.1, 0.6))
    load = rig.wander(rng, abs(lean * growth**2 / gain) * between(rng, 0.02, 0.15), 0.5)
    log = rig.record(rng, setpoint=setpoint, load=load, gains=gains)
    if np.abs(log.reading).max() > 4 * lean:  # It fell over.
        raise UnsuitableError
    return log


@habit
def dithered_levitator(rng):
    """Noise is added to the drive, under a standing setpoint."""
    growth, period = rng.uniform(25, 50), pick(rng, 0.001, 0.002)
    gain, lag = between(rng, 1000, 4000) * pick(rng, 1, -1), between(rng, 0.001, 0.004)
    plant = Plant.of(gain, [lag], period * rng.uniform(0.2, 1), den=(1, 0, -(growth**2)))
    sensor = Sensor(between(rng, 0.002, 0.01), 0.001)
    rig = Rig(plant, ("time (s)", "voltage", "position"), (0, 10), (4, 14), 1, sensor, period, 4000)
    kp = rng.uniform(2.5, 4) * growth**2 / gain
    gains = rig.working_gains(kp, rng.uniform(8, 20) / growth, rng.uniform(0.5, 0.8) / growth, 2.5)
    dither = rng.uniform(-1, 1, rig.rows) * rng.uniform(0.5, 1.5)
    log = rig.record(rng, dither, setpoint=0.0, load=rig.wander(rng, 0.02, 0.5), gains=gains)
    return replace(log, setpoint=pick(rng, log.setpoint, None))


@habit
def loop_faster_than_its_log(rng):
    """Only every few periods are logged."""
    log = setpoint_steps(rng)
    return replace(log, kept=slice(None, None, pick(rng, 3, 5, 10)))


@habit
def drone_rate_loop(rng):
    """A blackbox log of one axis, flown in gusts."""
    period = pick(rng, 0.0005, 0.001)
    acceleration, drag_lag = between(rng, 30, 120), between(rng, 0.4, 2)
    lags = drag_lag, between(rng, 0.012, 0.04), 1 / (2 * np.pi * rng.uniform(80, 200))
    plant = Plant.of(acceleration * drag_lag, lags, period * rng.uniform(1, 3))
    rate, sensor = rng.uniform(150, 400), Sensor(between(rng, 0.5, 3), pick(rng, 0.1, 1))
    names = "time (us)", "axisSum[0]", "gyroADC[0]"
    rig = Rig(plant, names, (-500, 500), (0, 0), 100, sensor, period, 6000)
    kp = rng.uniform(40, 75) / acceleration
    gains = rig.working_gains(kp, rng.uniform(0.12, 0.3), lags[1] * rng.uniform(0.5, 0.9))
    setpoint = rig.smoothed(sticks(rng, rig, rate, hold=0.35), between(rng, 0.015, 0.05))
    load = rig.wander(rng, between(rng, 3, 20), between(rng, 0.05, 0.3))
    log = rig.record(rng, setpoint=setpoint, load=load, gains=gains)
    time = np.round(1e6 * (log.time + rng.uniform(10, 60)))
    return replace(log, time=time, setpoint=None, others={"setpoint[0]": setpoint}, ambiguous=True)


def sticks(rng, rig, size, hold):
    """A pilot's commands, each held for about `hold` seconds."""
    count = max(round(rig.rows * rig.period / hold), 4)
    shares = (np.arange(count) + rng.uniform(0.3, 0.9, count)) / count
    return rig.steps(shares, rng.uniform(-size, size, count))


# Two at once.


@habit
def drift_and_coarse_sensor(rng):
    rig = coarse(rng, heater(rng, length=(7, 12)))
    return rig.record(rng, step(rng, rig), drift=drift(rng, rig))


@habit
def closed_loop_and_poor_link(rng):
    return over_a_poor_link(rng, setpoint_steps(rng))


@habit
def fan_and_clock_jump(rng):
    return set_back(rng, logged_fan(rng))
