"""The ways in which people really log. Each habit draws a machine, and returns its log."""

import math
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
    motor,
    pick,
    process,
    round_number,
)
from scipy.integrate import odeint

HABITS = {}


def habit(function):
    HABITS[function.__name__] = function
    return function


# What people do to a rig.


def step(rng, rig):
    return rig.steps([rng.uniform(0.04, 0.15)], [rig.swing])


def moves(rng, rig, size, count):
    """Steps among levels up to `size`, spread over the log. A heater only goes above its rest."""
    shares = (np.arange(count) + rng.uniform(0.1, 0.4, count)) / count
    levels = np.resize([1, 0.3], count) + rng.uniform(-0.2, 0.2, count)
    return rig.steps(shares, size * levels)


def pulses(rng, rig):
    return rig.steps(np.array([0.08, 0.3, 0.54, 0.78]) + rng.uniform(-0.02, 0.02), [1, 0, 1, 0])


def cautious_pi(rng, rig, speeds=(0.4, 1.2)):
    """Lambda tuning, with the closed loop's lag in this range of the plant's."""
    plant = rig.plant
    ti = (plant.response_time - plant.delay) * rng.uniform(0.6, 1.1)
    return rig.working_gains(ti / plant.gain / (between(rng, *speeds) * ti + plant.delay), ti)


def warm(rig):
    """A heater that already runs, so that its loop can act both ways."""
    drive, output = rig.rest
    if drive > rig.limits[0]:
        return rig
    drive = 0.3 * rig.limits[1]
    return replace(rig, rest=(drive, round(output + rig.plant.gain * drive)), swing=rig.swing / 2)


def drift(rng, rig):
    total = rig.plant.gain * rig.swing * between(rng, 0.05, 0.4) * pick(rng, 1, -1)
    return np.linspace(0, total, rig.rows)


def coarse(rng, rig):
    """A sensor with 20 to 100 steps across the response, and too little noise to smooth them."""
    size = round_number(abs(rig.plant.gain * rig.swing) * between(rng, 0.013, 0.035))
    return replace(rig, sensor=Sensor(size * rng.uniform(0.05, 0.3), size))


def over_a_poor_link(rng, log):
    """Stamped on arrival, with some rows lost and some readings garbled."""
    rig = log.rig
    late = rng.uniform(0, rng.uniform(0.1, 0.5), rig.rows) * rig.period
    reading, spikes = log.reading.copy(), rng.choice(rig.rows, rng.integers(2, 8), replace=False)
    reading[spikes] += np.ptp(reading) * rng.uniform(0.3, 2) * rng.choice([-1, 1], len(spikes))
    stamps = np.round((log.time + late) / rig.period, 2) * rig.period
    kept = rng.random(rig.rows) > rng.uniform(0.005, 0.05)
    return replace(log, time=stamps, reading=reading, kept=kept)


def set_back(rng, log):
    """The clock is set back while the logger runs on."""
    jump = log.rig.period * between(rng, 3, 60)
    return replace(log, time=log.time - log.rig.steps([rng.uniform(0.2, 0.8)], [jump]))


def wrapped(log, low, span):
    reading = (log.reading - low) % span + low
    if np.allclose(reading, log.reading):
        raise UnsuitableError
    return replace(log, reading=reading)


def stalled(log, start, end):
    return replace(log, kept=(log.time < start) | (log.time > end))


def step_time(log):
    return log.time[np.argmax(log.drive != log.drive[0])]


# Open loop. The closed ones are in loop_habits.py.


@habit
def clean_step(rng):
    rig = machine(rng)
    return rig.record(rng, step(rng, rig))


@habit
def short_step(rng):
    """Stopped long before it settles."""
    rig = machine(rng, length=(1.3, 2.5), noise=(0.001, 0.007))
    return rig.record(rng, step(rng, rig))


@habit
def noisy_sensor(rng):
    rig = machine(rng, noise=(0.02, 0.05))
    return rig.record(rng, step(rng, rig))


@habit
def coarse_sensor(rng):
    rig = coarse(rng, machine(rng))
    return rig.record(rng, step(rng, rig))


@habit
def coloured_noise(rng):
    """The sensor is read through a filter, or picks up a draught."""
    rig = machine(rng, noise=(0.001, 0.003))
    size, lag = abs(rig.plant.gain * rig.swing) * between(rng, 0.005, 0.03), between(rng, 2, 20)
    return rig.record(rng, step(rng, rig), drift=rig.wander(rng, size, lag * rig.period))


@habit
def poor_link(rng):
    return over_a_poor_link(rng, clean_step(rng))


@habit
def gap_across_step(rng):
    """The logger stalls from before the step until the response is under way."""
    log = clean_step(rng)
    at, plant = step_time(log), log.rig.plant
    end = at + plant.delay + plant.response_time * rng.uniform(0.05, 0.4)
    return replace(stalled(log, at * rng.uniform(0.4, 0.8), end), answerable=False)


@habit
def gap_after_step(rng):
    """The logger stalls once the response has shown its shape."""
    log = clean_step(rng)
    start, length = log.rig.plant.response_time * rng.uniform([1, 0.3], [2, 1.2])
    return stalled(log, step_time(log) + start, step_time(log) + start + length)


@habit
def clock_jump(rng):
    return set_back(rng, clean_step(rng))


@habit
def still_cooling(rng):
    """The log starts soon after an earlier run."""
    rig = heater(rng)
    per_response = rig.plant.response_time / rig.period
    heating, cooling = (round(per_response * n) for n in rng.uniform([2, 0.3], [4, 1.2]))
    drive = step(rng, rig)
    earlier = np.repeat([rig.swing * rng.uniform(0.7, 1.5), 0], [heating, cooling])
    log = replace(rig, rows=len(earlier) + rig.rows).record(rng, np.append(earlier, drive))
    return replace(log, time=log.time - log.time[len(earlier)], kept=slice(len(earlier), None))


@habit
def ambient_drift(rng):
    rig = pick(rng, heater, process)(rng, length=(7, 12))
    return rig.record(rng, step(rng, rig), drift=drift(rng, rig))


@habit
def sensor_floor(rng):
    """The sensor's range begins well above the room's temperature."""
    rig = heater(rng)
    log = rig.record(rng, step(rng, rig))
    floor = round(rig.rest[1] + rig.plant.gain * rig.swing * rng.uniform(0.15, 0.45))
    return replace(log, reading=np.maximum(log.reading, floor), answerable=False)


@habit
def sensor_ceiling(rng):
    """The sensor's range ends before the response does, at no round number."""
    rig = heater(rng, length=(10, 16))
    log = rig.record(rng, rig.swing * rig.steps([rng.uniform(0.03, 0.08), 0.55], [1, 0]))
    ceiling = rig.rest[1] + rig.plant.gain * rig.swing * rng.uniform(0.4, 0.85)
    return replace(log, reading=np.minimum(log.reading, ceiling))


@habit
def late_drive_column(rng):
    """Two loggers' files are merged, and the drive's is late by more than the dead time."""
    rig = machine(rng, length=(12, 20), noise=(0.001, 0.005))
    log = rig.record(rng, rig.swing * pulses(rng, rig))
    late = rig.plant.delay + rig.plant.lag * rng.uniform(0.1, 0.3)
    rows = math.ceil(late / rig.period) + 2
    return replace(log, drive=np.pad(log.drive, (rows, 0), "edge")[:-rows], answerable=False)


@habit
def slow_logger(rng):
    """The rows are about a lag apart."""
    rig = machine(rng, noise=(0.001, 0.01))
    rig = replace(rig, period=round_number(rig.plant.lag * between(rng, 0.6, 3)), rows=200)
    return rig.record(rng, rig.swing * pulses(rng, rig))


@habit
def curved_valve(rng):
    """The gain rises with the opening. The truth is the plant between the last two levels."""
    rig = process(rng, length=(25, 35), noise=(0.002, 0.01))
    drive = rig.steps([0.04, 0.23, 0.42, 0.61, 0.8], np.array([1, 2, 3, 2, 0]) * rig.swing)
    power = rng.uniform(1.4, 2.5)
    flow = rig.swing * (drive / rig.swing) ** power / (3**power - 2**power)
    return replace(rig.record(rng, flow), drive=rig.rest[0] + drive)


@habit
def fading_gain(rng):
    """A battery runs down during the log. The truth is the plant on a full one."""
    rig = motor(rng, length=(25, 40), noise=(0.001, 0.01))
    drive = rig.swing * pulses(rng, rig)
    log = rig.record(rng, drive * np.linspace(1, rng.uniform(0.4, 0.8), rig.rows))
    return replace(log, drive=drive)


@habit
def wandering_sensor(rng):
    """The reading wanders by a good part of the response."""
    rig = machine(rng, length=(15, 30), noise=(0.001, 0.01))
    size = abs(rig.plant.gain * rig.swing) * between(rng, 0.1, 0.5)
    wander = rig.wander(rng, size, rig.plant.response_time * between(rng, 2, 10))
    drive = pick(rng, step(rng, rig), rig.swing * pulses(rng, rig))
    return rig.record(rng, drive, drift=wander)


@habit
def unlogged_load(rng):
    """A door opens in mid-log, and nothing records it."""
    rig = machine(rng, length=(8, 14))
    size = rig.swing * rng.uniform(0.1, 0.4) * pick(rng, 1, -1)
    return rig.record(rng, step(rng, rig), load=rig.steps([rng.uniform(0.35, 0.7)], [size]))


@habit
def logged_fan(rng):
    """A fan starts during the step. It cools the block without the heater's dead time."""
    rig = heater(rng, length=(6, 10))
    at = rng.uniform(0.05, 0.15)
    fan = rig.steps([at + between(rng, 0.015, 0.4)], [1])
    cooling = Plant.of(-rig.plant.gain * rig.swing * rng.uniform(0.1, 0.35), [rig.plant.lag])
    log = rig.record(rng, rig.steps([at], [rig.swing]), drift=rig.respond(fan, cooling))
    return replace(log, others={"fan": fan * pick(rng, 1, 100, 255)})


@habit
def relay_window(rng):
    """The duty is time-proportioned, and only the relay's state is logged."""
    rig = heater(rng, length=(8, 12), full=1)
    rig = replace(rig, names=(rig.names[0], "relay", rig.names[2]))
    window = pick(rng, 5, 10, 20)
    if window * rig.period > 0.15 * rig.plant.lag:
        raise UnsuitableError
    duty = rig.steps([0.04, 0.5], [pick(rng, 0.2, 0.4), pick(rng, 0.6, 0.8)])
    phase = np.arange(rig.rows) % window
    log = rig.record(rng, phase < np.round(window * duty[np.arange(rig.rows) - phase]))
    # A drive that is updated once a window is, on average, half a window late.
    mean = rig.plant._replace(delay=rig.plant.delay + window * rig.period / 2)
    return replace(log, rig=replace(rig, plant=mean))


@habit
def angle_wrap(rng):
    """A servo that swings across north, or a shaft that makes whole turns."""
    if rng.random() < 0.5:
        rig, travel = motor(rng, length=(20, 30), noise=(0.001, 0.005)), between(rng, 30, 200)
    else:
        rig, travel = axis(rng, length=(15, 25)), between(rng, 200, 900)
    drive = rig.swing * pulses(rng, rig)
    rig = scaled(rig, travel / np.ptp(rig.respond(drive)))
    names = "time (s)", rig.names[1], "angle (deg)"
    rig = replace(rig, names=names, rest=(0, rng.uniform(0, 360)))
    return wrapped(rig.record(rng, drive), 0, 360)


@habit
def int16_wrap(rng):
    """Counts per second that outgrow a 16-bit integer."""
    rig = motor(rng, length=(20, 30), noise=(0.001, 0.01))
    rig = scaled(rig, rng.uniform(38_000, 90_000) / abs(rig.plant.gain * rig.swing))
    names = "time (s)", rig.names[1], "velocity"
    rig = replace(rig, names=names, sensor=rig.sensor._replace(step=1))
    return wrapped(rig.record(rng, rig.swing * pulses(rng, rig)), -32768, 65536)


def scaled(rig, factor):
    """The same rig, read in other units."""
    plant = rig.plant._replace(num=tuple(float(factor * c) for c in rig.plant.num))
    sensor = Sensor(factor * rig.sensor.noise, round_number(factor * rig.sensor.step))
    return replace(rig, plant=plant, sensor=sensor)


@habit
def ramp_input(rng):
    """A quasistatic test. Only its first moments show the lags, so it takes a good encoder."""
    rig = motor(rng, length=(8, 20), noise=(0.001, 0.003))
    start = pick(rng, 0, rng.uniform(0.03, 0.1))
    return rig.record(rng, rig.swing * np.maximum(np.linspace(-start, 1, rig.rows), 0))


@habit
def radiating_oven(rng):
    """At full power, radiation carries off much of the heat."""
    room, hottest, radiated = 298.0, rng.uniform(550, 900), rng.uniform(0.3, 0.75)
    convection = 100 * (1 - radiated) / (hottest - room)
    radiation = 100 * radiated / (hottest**4 - room**4)
    lag = between(rng, 100, 600)
    capacity = lag * (convection + 4 * radiation * ((room + hottest) / 2) ** 3)
    sensor_lag, delay = lag * between(rng, 0.03, 0.2), lag * between(rng, 0.02, 0.1)
    plant = Plant.of(lag / capacity, (lag, sensor_lag), delay)
    sensor = draw_sensor(rng, 0.6 * (hottest - room), (0.001, 0.004))
    names, clock = ("time (s)", "power", "temp"), draw_clock(rng, lag * rng.uniform(9, 14))
    rig = Rig(plant, names, (0, 100), (0, 25), pick(rng, 50, 60, 80), sensor, *clock)
    drive = rig.steps([0.03, rng.uniform(0.3, 0.4), 0.72], [rig.swing / 2, rig.swing, 0])

    def slopes(state, time):
        chamber, probe = state
        power = drive[min(max(int((time - delay) // rig.period), 0), rig.rows - 1)]
        loss = convection * (chamber - room) + radiation * (chamber**4 - room**4)
        return (power - loss) / capacity, (chamber - probe) / sensor_lag

    kelvin = odeint(slopes, [room, room], rig.time, hmax=lag / 10)[:, 1]
    loss = convection + 4 * radiation * ((kelvin.min() + kelvin.max()) / 2) ** 3
    middle = Plant.of(1 / loss, (capacity / loss, sensor_lag), delay)
    log = replace(rig, plant=middle).record(rng, drive)
    return replace(log, reading=rig.read(rng, kelvin - 273))


@habit
def two_heaters(rng):
    """Each heater warms the other's sensor too. The first loop is to be tuned."""
    rig = replace(heater(rng, length=(12, 20), full=100), names=("Time (s)", "Q1", "T1"))
    gain, lag, delay = rig.plant.gain, rig.plant.lag, rig.plant.delay
    first = rig.steps([0.03, rng.uniform(0.5, 0.6)], [rig.swing, 0])
    second = rig.steps(rng.uniform([0.2, 0.75], [0.35, 0.85]), [rig.swing + 10, 0])

    def across(drive):
        lags = lag, lag * rng.uniform(0.3, 0.9)
        return rig.respond(drive, Plant.of(gain * rng.uniform(0.08, 0.35), lags, delay))

    log = rig.record(rng, first, drift=across(second))
    other = rig.rest[1] + rng.uniform(0.5, 1) * rig.respond(second) + across(first)
    return replace(log, others={"Q2": second, "T2": rig.read(rng, other)}, ambiguous=True)


@habit
def belt_drive(rng):
    """Two inertias and a spring, under a PRBS of torque. The motor's speed is read."""
    period = pick(rng, 0.0005, 0.001)
    inertia = between(rng, 5e-5, 1e-3)
    driven = inertia * between(rng, 1, 5)
    resonance = 2 * np.pi * between(rng, 0.015, 0.06) / period
    spring = resonance**2 * inertia * driven / (inertia + driven)
    damper = 2 * between(rng, 0.02, 0.1) * spring / resonance
    drag = (inertia + driven) / between(rng, 0.15, 0.8)
    num = driven, damper, spring
    den = np.polyadd(np.polymul((inertia, drag), num), (driven * damper, driven * spring, 0))
    lag, delay = period * rng.uniform(0.5, 2, 2)
    plant = Plant.of(1, [lag], delay, num, den)
    speed, rows, hold = rng.uniform(20, 80), int(rng.integers(3000, 6000)), pick(rng, 2, 4, 6)
    swing = float(f"{(inertia + driven) * between(rng, 100, 400):.2g}")
    rest = float(f"{drag * speed:.2g}"), speed
    peak = float(f"{4 * (swing + rest[0]):.1g}")
    names = "time (s)", "torque", "speed"
    rig = Rig(plant, names, (-peak, peak), rest, swing, Sensor(0, 0), period, rows)
    drive = np.repeat(rng.choice([-swing, swing], rows), hold)[:rows] * rig.steps([0.02], [1])
    sensor = draw_sensor(rng, np.ptp(rig.respond(drive)), (0.001, 0.01))
    return replace(rig, sensor=sensor).record(rng, drive)


@habit
def position_under_load(rng):
    """An axis is jogged up and down while a constant load pulls at it."""
    rig = axis(rng, length=(20, 35))
    jogs = rig.steps(np.arange(1, 9) / 10 + rng.uniform(-0.02, 0.02, 8), [1, 0, -1, 0] * 2)
    load = rig.swing * rng.uniform(0.03, 0.2) * pick(rng, 1, -1)
    return rig.record(rng, rig.swing * jogs, load=load)
