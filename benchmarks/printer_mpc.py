"""Our MPC constants against those of Marlin's M306 T, and against the truth, on simulated hot ends.

The law and the autotune follow Marlin's published method, and share no code with the product. The
autotune runs on the true heater. We see only a serial.log of one heat-up under its constants.
"""

import argparse
import re
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from typing import NamedTuple

import autotune
import numpy as np
import printers
from numba import njit
from printers import ROOM, _read, _warm

import tuner

PERIOD = 0.164
SMOOTHING, LEAST_ROOM_RATE, STEADY_RATE, REACH_TIME = 0.5, 1.0, 0.5, 2.0
COLD = printers.cold()


class Constants(NamedTuple):
    """M306's P, C, R, A and F."""

    power: float
    capacity: float
    responsiveness: float
    transfer: float
    with_fan: float

    def __str__(self):
        return "M306 E0 P{:.2f} C{:.2f} R{:.4f} A{:.4f} F{:.4f} H0.0056".format(*self)


STOCK = Constants(40.0, 16.7, 0.22, 0.068, 0.097)


def constants_in(text):
    """Those of the M306 line in this text. Without F, the fan adds nothing."""
    line = re.search(r"(?m)^M306 .*", text)[0]
    words = {word[0]: float(word[1:]) for word in line.split()}
    return Constants(*map(words.get, "PCRA"), words.get("F", words["A"]))


@njit(cache=True)
def control(c, model, reading, target, fan):
    """The next model: its block, sensor and room, and the PWM's count from 0 to 127."""
    block, sensor, room, count = model
    transfer = c.with_fan if fan else c.transfer
    rise = (c.power * count / 127 - transfer * (block - room)) * PERIOD / c.capacity
    block += rise
    sensor += c.responsiveness * PERIOD * (block - sensor)
    error = SMOOTHING * (reading - sensor)
    block, sensor = block + error, sensor + error
    if 0 < count < 127 or abs(rise + error) < STEADY_RATE * PERIOD:
        least = LEAST_ROOM_RATE * PERIOD
        room += max(error, least) if error > 0 else min(error, -least)
    watts = c.capacity * (target - block) / REACH_TIME + transfer * (block - room)
    wanted = 254 * watts / c.power + 1 if target else 1.0
    return block, sensor, room, float(int(min(max(wanted, 0), 255)) // 2)


@njit(cache=True)
def _run(h, c, state, model, target, noises, on_at, fan_at):
    rows = np.empty((len(noises), 5))
    for k, noise in enumerate(noises):
        now, reading = k * PERIOD, _read(h, state[2], noise)
        wanted = target if now >= on_at else 0.0
        model = control(c, model, reading, wanted, now >= fan_at)
        rows[k] = now, state[2], reading, 2 * model[3] / 255, wanted
        state = _warm(h, state, rows[k, 3], now >= fan_at, PERIOD)
    return rows


def run(heater, constants, seconds, seed, on_at=0.0, fan_at=np.inf):
    """Rows of time, true temperature, reading, drive from 0 to 1, and target."""
    noises = np.random.default_rng(seed).normal(size=int(seconds / PERIOD))
    model, times = (ROOM, ROOM, ROOM, 0.0), (float(on_at), float(fan_at))
    return _run(heater, constants, COLD, model, heater.target, noises, *times)


class _HeatUp(NamedTuple):
    """Three readings `gap` seconds apart, the first at `since`, and the steepest early rise."""

    room: float
    readings: tuple
    gap: float
    since: float
    steepest: tuple

    def constants(self, power, final):
        """If full power would end at `final`. The steepest rise serves where that fails."""
        first = self.readings[0]
        transfer, rate = power / (final - self.room), self.rate(final)
        unlagged = (self.room - final) * np.exp(-rate * self.since)
        capacity, responsiveness = transfer / rate, rate / (1 - unlagged / (first - final))
        if not min(capacity, responsiveness) > 0:
            slope, time, reading = self.steepest
            capacity, responsiveness = power / slope, slope / (slope * time + self.room - reading)
        return Constants(power, capacity, responsiveness, transfer, transfer)

    def rate(self, final):
        return np.log((self.readings[0] - final) / (self.readings[1] - final)) / self.gap


def m306(heater, seed):
    """Marlin's constants: full power up to 200 °C, then 40 s of holding, and 40 s with the fan."""
    rng, state, now, due, gap = np.random.default_rng(seed), COLD, 0.0, 1.0, 1
    room = np.mean([_read(heater, ROOM, rng.normal()) for _ in range(2)])
    early, samples, since = [room] * 2, [], 0.0
    while True:
        reading = _read(heater, state[2], rng.normal())
        if now >= due:
            if reading >= 200:
                break
            if reading < 100:
                early.append(reading)
            else:
                if len(samples) == 16:
                    samples, gap = samples[::2], 2 * gap
                samples, since = [*samples, reading], since or due
            due += gap
        state, now = _warm(heater, state, 254 / 255, False, PERIOD), now + PERIOD

    slopes, half = np.subtract(early[2:], early[:-2]) / 2, (len(samples) - 1) // 2
    at, (t1, t2, t3) = int(slopes.argmax()), samples[: 2 * half + 1 : half]
    heat_up = _HeatUp(room, (t1, t2, t3), gap * half, since, (slopes[at], at, early[at + 1]))
    final, power = (t2**2 - t1 * t3) / (2 * t2 - t1 - t3), round(heater.power, 2)
    guess = heat_up.constants(power, final)

    target = final + (room - final) * np.exp(-heat_up.rate(final) * now)
    model, noises = (target, reading, room, 0.0), rng.normal(size=int(80 / PERIOD))
    time, _, readings, drive, _ = _run(heater, guess, state, model, target, noises, 0.0, 40.0).T
    if readings.min() < t3 - 15 or readings.max() > target + 15:
        return constants_in(str(guess))  # Marlin gives up, and the first guess stays in force.
    joules = power * drive * 255 / 254 * PERIOD - guess.capacity * np.diff(readings, prepend=0)
    still, with_fan = (
        joules[(begin <= time) & (time < begin + 20)].sum() / 20 / (target - room)
        for begin in (20, 60)
    )
    found = heat_up.constants(power, room + power / still)._replace(with_fan=with_fan)
    return constants_in(str(found))


def serial_log(heater, constants, seed):
    """OctoPrint's serial.log of a heat-up that is held for a while, after M503 and M155 S1."""
    rng = np.random.default_rng(seed)
    rows = run(heater, constants, 3000, seed, on_at=rng.uniform(0, 12))
    end = rows[np.argmax(rows[:, 1] > heater.target - 1), 0] + rng.uniform(90, 240)
    times = np.arange(rng.uniform(0, 1), min(end, 2990), 1.0)
    lines = [f"echo:  {constants}", "ok"] + [
        f" T:{reading:.2f} /{target:.2f} B:25.00 /0.00 @:{round(255 * drive / 2)} B@:0"
        for _, _, reading, drive, target in rows[np.searchsorted(rows[:, 0], times, "right") - 1]
    ]
    return "".join(
        f"2026-03-03 19:{at // 60:02}:{at % 60:02},000 - Recv: {line}\n"
        for at, line in enumerate(lines)
    )


def score(heater, constants, seed):
    ms = sensitivity_peak(heater, constants)
    return printers.score_of(partial(run, heater, constants), heater, seed, ms)


def sensitivity_peak(heater, c):
    """At the target, with the model's room moving by each correction. Infinite if unstable."""
    z, plant = printers.response(heater, PERIOD)

    # Each signal of the model, for a correction of 1.
    back, warming, following = 1 / z, PERIOD / c.capacity, c.responsiveness * PERIOD
    room, pull = 1 / (1 - back), c.capacity / REACH_TIME
    block = 1 / (1 - back + back * warming * pull)
    sensor = (1 + following * (block - 1)) / (1 - back * (1 - following))
    reading, watts = sensor - 1 + 1 / SMOOTHING, c.transfer * (block - room) - pull * block
    return printers.peak_of(-plant * 254 / 255 / c.power * watts / reading)


def tuned(name, text, **options):
    """Our design from a log of this name and text."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_text(text)
        return tuner.tune(tuner.fit(path), **options)


def contest(heater, seed):
    """Their score, ours, and what we lost on. A refusal is a loss, and leaves their constants."""
    constants = m306(heater, 1000 * seed)
    theirs = score(heater, constants, 1000 * seed + 2)
    try:
        design = tuned("serial.log", serial_log(heater, constants, 1000 * seed + 1))
    except (ValueError, tuner.InfeasibleError):
        return theirs, theirs, ["refused"]
    ours = score(heater, constants_in(tuner.export(design)), 1000 * seed + 2)
    return theirs, ours, autotune.losses(theirs, ours, design.requirements.ms)


def obedient(heater):
    """Much the same hot end, with the one lag and the linear losses of the firmware's model."""
    block, convection = heater.block + heater.cartridge, 1.3 * heater.convection
    return heater._replace(
        cartridge=0.05, resistance=0.6, block=block, convection=convection, area=0.0
    )


def errors_of_constants(source, heater, seed):
    """As shares of the true capacity, responsiveness and transfer. Infinite for a refusal."""
    settings = {"heater_power": heater.power}
    if source == "Marlin's stock MPC":
        log = "serial.log", serial_log(heater, STOCK._replace(power=round(heater.power, 2)), seed)
        options = {}
    elif source == "Marlin's PID":
        log = "serial.log", printers.marlin_log(heater, printers.m303(heater, seed), seed)
        options = {"target": "marlin-mpc", "firmware_settings": settings}
    else:
        log = (
            "klippy.log",
            printers.klippy_log(heater, printers.pid_calibrate(heater, seed)[0], seed),
        )
        options = {"target": "kalico-mpc", "firmware_settings": settings}
    try:
        found = list(tuned(*log, **options).controller.parameters.values())
    except (ValueError, tuner.InfeasibleError):
        return np.full(3, np.inf)
    return np.divide(found, _truth(heater)) - 1


def _truth(heater):
    return heater.block + heater.cartridge, 1 / heater.sensor_lag, heater.convection


def _print_contests(heaters, verbose):
    results = []
    for seed, heater in heaters.items():
        results.append(found := contest(heater, seed))
        if verbose:
            print(seed, *np.round(found[:2], 2), found[2], file=sys.stderr)
    theirs, ours, lost = zip(*results, strict=True)
    ratios = np.median(np.divide(ours, np.maximum(theirs, 1e-9)), 0)
    our, their, kept = np.median(ours, 0), np.median(theirs, 0), sum(a == b for a, b, _ in results)
    causes = Counter(cause for each in lost for cause in each)
    print("| Wins | Kept | Time | Overshoot, °C | Theirs | Fan dip | Ms | Theirs | Lost on |")
    print("|---|---|---|---|---|---|---|---|---|")
    print(
        f"| {lost.count([])} of {len(lost)} | {kept} | {ratios[0]:.2f} | {our[1]:.1f} | "
        f"{their[1]:.1f} | {ratios[2]:.2f} | {our[3]:.2f} | {their[3]:.2f} | "
        f"{', '.join(f'{cause} {count}' for cause, count in causes.items())} |\n"
    )
    return lost.count([]) >= 0.9 * len(lost)


def _print_errors(heaters, verbose):
    print("| Constants from | All within 10% | Capacity | Responsiveness | Transfer |")
    print("|---|---|---|---|---|")
    for source in ("Marlin's stock MPC", "Marlin's PID", "Klipper's PID", "M306 T"):
        rows = []
        for seed, heater in zip(heaters, map(obedient, heaters.values()), strict=True):
            if source == "M306 T":
                rows.append(np.divide(m306(heater, seed)[1:4], _truth(heater)) - 1)
            else:
                rows.append(errors_of_constants(source, heater, seed))
            if verbose:
                print(seed, np.round(rows[-1], 3), round(heater.sensor_lag, 1), file=sys.stderr)
        sizes = np.abs(rows)
        cells = (f"{np.median(each):.1%}, at most {each.max():.1%}" for each in sizes.T)
        within = (sizes.max(axis=1) <= 0.1).sum()
        label = "`M306 T`" if source == "M306 T" else f"a log under {source}"
        print(f"| {label} | {within} of {len(rows)} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=9000, help="the first heater's")
    parser.add_argument("--heaters", type=int, default=45, help="of which the hot ends are used")
    parser.add_argument("--only", choices=["contest", "constants"])
    parser.add_argument("--verbose", action="store_true")
    given = parser.parse_args()
    drawn = {
        seed: printers.random_heater(seed) for seed in range(given.seed, given.seed + given.heaters)
    }
    hot_ends = {seed: heater for seed, heater in drawn.items() if not heater.is_bed}
    has_won = given.only == "constants" or _print_contests(hot_ends, given.verbose)
    if given.only != "contest":
        _print_errors(hot_ends, given.verbose)
    sys.exit(int(not has_won))


if __name__ == "__main__":
    main()
