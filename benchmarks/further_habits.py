"""Twelve more habits, in open and closed loop. They join those of loop_habits.py."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
from bench_rig import (
    Log,
    Plant,
    Rig,
    Sensor,
    UnsuitableError,
    between,
    draw_clock,
    draw_sensor,
    heater,
    motor,
    pick,
    process,
)
from judge import sample
from log_habits import cautious_pi, habit, moves, pulses, scaled, step


def modest(rig):
    if rig.rows > 5000:
        raise UnsuitableError
    return rig


def stepper(plant, period):
    """A function that holds a drive on this plant for one period, and returns its output."""
    a, new, old, c, whole = sample(*plant, period)
    inputs, x = deque([0.0] * (whole + 2), whole + 2), np.zeros(len(a))

    def advance(drive):
        inputs.append(drive)
        x[:] = a @ x + new * inputs[1] + old * inputs[0]
        return c @ x

    return advance


def close_loop(rng, rig, advance, setpoint, gains):
    """Log a PID around any machine that `advance` steps. No signal is a change from rest."""
    kp, ki, kd, tf = gains
    drive, reading = np.zeros(rig.rows), np.zeros(rig.rows)
    (integral, output), derivative = rig.rest, 0.0
    for k in range(rig.rows):
        reading[k] = y = rig.read(rng, output)
        derivative = (tf * derivative - kd * (y - reading[max(k - 1, 0)])) / (tf + rig.period)
        wanted = kp * (setpoint[k] - y) + integral + derivative
        drive[k] = min(max(wanted, rig.limits[0]), rig.limits[1])
        if drive[k] == wanted:
            integral += ki * rig.period * (setpoint[k] - y)
        output = advance(drive[k])
    return Log(rig, rig.time, drive, reading, setpoint)


def compressed(values, deviation):
    """Straight lines between the points that a swinging door keeps."""
    kept, low, high = [0], -math.inf, math.inf
    for k in range(1, len(values)):
        if not low <= (values[k] - values[kept[-1]]) / (k - kept[-1]) <= high:
            kept.append(k - 1)
            low, high = -math.inf, math.inf
        rise, run = values[k] - values[kept[-1]], k - kept[-1]
        low, high = max(low, (rise - deviation) / run), min(high, (rise + deviation) / run)
    kept.append(len(values) - 1)
    return np.interp(np.arange(len(values)), kept, values[kept])


# Open loop.


@habit
def whole_second_stamps(rng):
    """The clock is printed in whole seconds, so several rows in turn share one stamp."""
    rig = modest(pick(rng, heater, process)(rng, length=(6, 14)))
    if not 0.1 <= rig.period <= 0.5 or rig.plant.lag < 15:
        raise UnsuitableError
    log = rig.record(rng, pick(rng, step(rng, rig), rig.swing * pulses(rng, rig)))
    return replace(log, time=np.floor(log.time + rng.uniform(0, 4000)))


@habit
def runs_in_one_file(rng):
    """Steps of several sizes, each from rest, are appended to a file that skips the pauses."""
    rig = pick(rng, heater, motor)(rng, length=(4, 7))
    sizes = pick(rng, (0.5, 1), (1, 1), (0.5, 1, 1.5))
    whole = modest(replace(rig, rows=rig.rows * len(sizes)))
    runs = [rig.record(rng, size * step(rng, rig)) for size in sizes]
    pauses = np.cumsum(rng.uniform(8, 20, len(runs))) * rig.plant.response_time
    wall_clock = whole.time + np.repeat(np.round(pauses / rig.period) * rig.period, rig.rows)
    time = pick(rng, wall_clock, np.tile(rig.time, len(runs)))
    drive, reading = np.hstack([(run.drive, run.reading) for run in runs])
    return Log(whole, time, drive, reading)


@habit
def once_per_turn(rng):
    """The encoder sits off centre, so the speed that it reads ripples with each turn."""
    rig = modest(motor(rng, length=(15, 25), noise=(0.001, 0.005)))
    rows_per_turn = between(rng, 6, 40)
    if rows_per_turn * rig.period > rig.plant.lag:
        raise UnsuitableError
    rig = scaled(rig, 60 / (rows_per_turn * rig.period) / abs(rig.plant.gain * rig.swing))
    if abs(rig.plant.gain * rig.swing) > 6000:
        raise UnsuitableError
    rig = replace(rig, names=(*rig.names[:2], "rpm"))
    drive = moves(rng, rig, rig.swing, pick(rng, 2, 3, 4))
    rpm = rig.respond(drive)
    angle = 2 * np.pi * (np.cumsum(rpm) * rig.period / 60 + rng.random())
    shape = np.sin(angle) + rng.uniform(0, 0.4) * np.sin(2 * angle + 1)
    return rig.record(rng, drive, drift=between(rng, 0.015, 0.07) * rpm * shape)


@habit
def direction_pin(rng):
    """The motor runs both ways, but the drive is logged without its sign, which has a column."""
    rig = modest(motor(rng, length=(22, 35), noise=(0.001, 0.01)))
    shares = np.array([0.05, 0.25, 0.4, 0.6, 0.8]) + rng.uniform(-0.02, 0.02, 5)
    levels = pick(rng, [1, 0, -1, 0, 0.5], [0.5, 1, -0.5, -1, 0], [1, 0.5, 1, -0.5, 0])
    log = rig.record(rng, rig.swing * rig.steps(shares, levels))
    others = {"dir": 1.0 * (log.drive >= 0)}
    return replace(log, drive=np.abs(log.drive), others=others, ambiguous=True, answerable=False)


@habit
def belt_scale(rng):
    """A lumpy feed is weighed far down a conveyor, so the dead time dwarfs the lag."""
    lag, gain = between(rng, 1, 8), between(rng, 0.2, 5)
    plant = Plant.of(gain, (lag, lag * between(rng, 0.1, 0.5)), lag * between(rng, 3, 15))
    feed, swing = int(rng.integers(35, 60)), pick(rng, 10, 15, 20)
    sensor = draw_sensor(rng, gain * swing, (0.003, 0.015))
    clock = draw_clock(rng, plant.response_time * rng.uniform(10, 18))
    names = "time (s)", "output", "flow"
    rig = modest(Rig(plant, names, (0, 100), (feed, gain * feed), swing, sensor, *clock))
    drive = swing * rig.steps([0.08, *rng.uniform([0.3, 0.65], [0.45, 0.75])], [1, -1, 0])
    lumps = rig.wander(rng, between(rng, 0.005, 0.025), max(lag, 2 * rig.period))
    return rig.record(rng, drive, load=(feed + drive) * lumps)


# Closed loop.


@habit
def historian_export(rng):
    """The archive keeps only the corners of each trend, and the export joins them with lines."""
    count = pick(rng, 2, 3, 4)
    rig = modest(process(rng, length=(6 * count, 9 * count), noise=(0.002, 0.006)))
    size = rig.plant.gain * rig.swing
    load = rig.wander(rng, abs(rig.swing) * between(rng, 0.01, 0.05), 4 * rig.plant.response_time)
    setpoint = np.round(moves(rng, rig, size, count), 1)
    log = rig.record(rng, setpoint=setpoint, load=load, gains=cautious_pi(rng, rig))
    drive = compressed(log.drive, abs(rig.swing) * between(rng, 0.01, 0.04))
    reading = compressed(log.reading, abs(size) * between(rng, 0.015, 0.05))
    return replace(log, drive=drive, reading=reading)


@habit
def ramp_and_soak(rng):
    """An oven follows two ramps and two holds, and then cools more slowly than it is told to."""
    rig = modest(heater(rng, length=(7, 14), delays=(0.02, 0.15), noise=(0.0005, 0.004)))
    peak = round(rig.plant.gain * rig.limits[1] * rng.uniform(0.5, 0.75))
    soak = round(peak * rng.uniform(0.45, 0.7))
    shares = np.array([0.04, 0.24, 0.42, 0.56, 0.74, 0.8]) + rng.uniform(-0.02, 0.02, 6)
    setpoint = np.interp(np.arange(rig.rows) / rig.rows, shares, [0, soak, soak, peak, peak, 0])
    return rig.record(rng, setpoint=setpoint, gains=cautious_pi(rng, rig, speeds=(0.15, 0.5)))


@habit
def flywheel_shots(rng):
    """A wheel under feedforward and P alone loses speed to each ball that it throws."""
    period, lag, gain = pick(rng, 0.01, 0.02), between(rng, 0.3, 1.5), between(rng, 250, 550)
    plant = Plant.of(gain, (lag, between(rng, 0.015, 0.06)), period * rng.uniform(0.5, 2))
    sensor, rows = draw_sensor(rng, 6 * gain, (0.001, 0.005)), round(rng.uniform(20, 40) / period)
    rig = Rig(plant, ("time (s)", "voltage", "rpm"), (-12, 12), (0, 0), 6, sensor, period, rows)
    speeds = np.round(gain * rng.uniform([4.5, 7], [6, 8.5]), -2)
    setpoint = rig.steps([0.04, 0.42, 0.82], [*speeds, 0])
    load, contact = np.zeros(rows), round(0.06 / period)
    for start, speed in zip(rng.uniform([0.22, 0.6], [0.28, 0.66]), speeds, strict=True):
        spacing = rng.uniform(0.4, 0.8) / period
        for ball in range(pick(rng, 1, 2, 3)):
            at, loss = round(start * rows + ball * spacing), speed * rng.uniform(0.06, 0.15)
            load[at : at + contact] = -loss / gain * lag / (contact * period)
    gains = rig.working_gains(between(rng, 1, 4) / gain, math.inf)
    feed = setpoint / gain * rng.uniform(0.88, 1.05)
    return rig.record(rng, feed, setpoint=setpoint, load=load, gains=gains)


def hanging_arm(push, lag, gravity, delay, period):
    """Like `stepper`, for an arm whose angle is read in degrees from straight down."""
    h = period / 20
    inputs, angle, rate = deque([0.0] * round(delay / h)), 0.0, 0.0

    def advance(drive):
        nonlocal angle, rate
        for _ in range(20):
            inputs.append(float(drive))
            angle += rate * h / 2
            torque = push * inputs.popleft() - gravity * math.sin(angle)
            rate += h * (torque - rate / lag) / (1 + h / lag / 2)
            angle += rate * h / 2
        return math.degrees(angle)

    return advance


@habit
def arm_under_gravity(rng):
    """An arm is raised from hanging, then nudged about. The truth is the arm at that angle."""
    period, lag = pick(rng, 0.005, 0.01, 0.02), between(rng, 0.04, 0.2)
    gravity, delay = between(rng, 10, 40), period * pick(rng, 0.5, 1, 1.5, 2)
    push, working = gravity / rng.uniform(1.5, 5), int(rng.integers(40, 80))
    stiffness = gravity * math.cos(math.radians(working))
    plant = Plant.of(math.degrees(push), (), delay, den=(1, 1 / lag, stiffness))
    sensor, rows = Sensor(between(rng, 0.02, 0.1), 360 / 4096), round(rng.uniform(22, 40) / period)
    names = "time (s)", "voltage", "angle (deg)"
    rig = modest(Rig(plant, names, (-12, 12), (0, 0), 2, sensor, period, rows))
    kp = rng.uniform(0.4, 0.9) / (math.degrees(push) * lag * (lag + delay))
    gains = rig.working_gains(kp, rng.uniform(0.5, 1), lag * rng.uniform(0.3, 0.7))
    shares = np.array([0.03, 0.25, 0.43, 0.62, 0.8]) + rng.uniform(-0.015, 0.015, 5)
    setpoint = rig.steps(shares, working + pick(rng, 5, 8, 10) * np.array([0, 1, -1, 1, 0]))
    return close_loop(rng, rig, hanging_arm(push, lag, gravity, delay, period), setpoint, gains)


@habit
def thermistor_counts(rng):
    """The loop warms up and runs on raw ADC counts. The truth is the plant once it is warm."""
    rig = modest(heater(rng, length=(14, 22), delays=(0.02, 0.15), full=255))
    thermal, room, full = rig.plant, rig.rest[1], pick(rng, 1023, 4095)
    working = room + thermal.gain * 255 * rng.uniform(0.35, 0.6)
    ratio = 100 / 4.7 if working > 90 else 1  # The thermistor at 25 °C, over its pull-up.

    def counts(celsius):
        resistance = ratio * np.exp(3950 * (1 / (celsius + 273.15) - 1 / 298.15))
        return full * resistance / (1 + resistance)

    slope = (counts(working + 0.01) - counts(working - 0.01)) / 0.02
    plant = Plant.of(slope, (), thermal.delay, thermal.num, thermal.den)
    names, sensor = (rig.names[0], "pwm", "adc"), Sensor(between(rng, 0.3, 1) * full / 1023, 1)
    rig = replace(rig, plant=plant, names=names, sensor=sensor, rest=(0, counts(room)))
    nudge = (working - room) * rng.uniform(0.06, 0.1)
    if abs(slope) * nudge < 20 * sensor.level:
        raise UnsuitableError
    shares = np.array([0.02, 0.35, 0.52, 0.69, 0.85]) + rng.uniform(-0.01, 0.01, 5)
    wanted = room + rig.steps(shares, working - room + nudge * np.array([0, 1, -1, 1, 0]))
    warming, gains = stepper(thermal, rig.period), cautious_pi(rng, rig, speeds=(0.25, 0.7))
    return close_loop(rng, rig, lambda u: counts(room + warming(u)), counts(wanted).round(), gains)


@habit
def driver_disabled(rng):
    """The motor's driver is switched off before the logger, and the PID goes on asking."""
    rig = modest(motor(rng, length=(30, 45), noise=(0.001, 0.01)))
    enabled = 1 - rig.steps([rng.uniform(0.8, 0.93)], [1])
    shares = np.array([0.04, 0.22, 0.42, 0.6]) + rng.uniform(-0.02, 0.02, 4)
    levels = np.array([0.8, 0.4, 1.1, 0.7]) + rng.uniform(-0.1, 0.1, 4)
    setpoint = rig.steps(shares, rig.plant.gain * rig.swing * levels)
    turning, switch = stepper(rig.plant, rig.period), iter(enabled)
    log = close_loop(rng, rig, lambda u: turning(u * next(switch)), setpoint, cautious_pi(rng, rig))
    return replace(log, others={"enabled": enabled})


@habit
def sloshing_tank(rng):
    """A pump draws down a tank whose inflow wanders, and waves pass under the level sensor."""
    lag, period = between(rng, 2, 10), pick(rng, 0.5, 1)
    rate = 1 / between(rng, 60, 300)
    plant = Plant.of(-rate, [lag], lag * between(rng, 0.2, 1), den=(1, 0))
    size, count = pick(rng, 5, 8, 10), pick(rng, 3, 4, 5)
    speed = 1 / (plant.response_time * rng.uniform(3, 6))
    rest, rows = (int(rng.integers(40, 60)), 50), round(count * rng.uniform(8, 12) / speed / period)
    sensor = draw_sensor(rng, size, (0.002, 0.008))
    rig = modest(
        Rig(plant, ("time (s)", "pump", "level"), (0, 100), rest, 10, sensor, period, rows)
    )
    gains = rig.working_gains(-min(speed / rate, 35 / size), rng.uniform(4, 7) / speed)
    height = size * between(rng, 0.01, 0.04)
    swell = height + rig.wander(rng, height / 2, 30) + 1j * rig.wander(rng, height / 2, 30)
    waves = (swell * np.exp(2j * np.pi * rig.time / rng.uniform(2.5, 7))).real
    inflow = rig.wander(rng, between(rng, 0.3, 1.5), between(rng, 3, 10) / speed)
    setpoint = np.round(moves(rng, rig, size, count))
    return rig.record(rng, setpoint=setpoint, load=inflow, drift=waves, gains=gains)
