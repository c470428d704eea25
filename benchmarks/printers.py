"""Simulated printers: heaters, their firmware's laws and autotunes, and the logs that they write.

It shares no code with the product. The laws and the autotunes follow the firmware's published
methods.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

ROOM, SIGMA = 25.0, 5.670e-8
PERIODS = {"klipper": 0.3, "marlin": 0.164}


class Heater(NamedTuple):
    """In watts, joules, kelvin and seconds. `fan` is the convection that the fan adds."""

    power: float
    cartridge: float
    resistance: float
    block: float
    convection: float
    fan: float
    area: float
    sensor_lag: float
    target: float
    noise: float
    quantum: float

    @property
    def is_bed(self):
        return self.power > 100


_HOT_ENDS = (
    (38, 60),
    (1.5, 3.5),
    (0.7, 1.6),
    (9, 20),
    (0.04, 0.07),
    0.035,
    6e-4,
    (1.5, 6),
    (200, 245),
)
_BEDS = (200, 450), (40, 90), (0.05, 0.15), (300, 800), (1.0, 1.6), 0.5, 0.05, (5, 16), (60, 90)


def random_heater(seed):
    """Every third is a bed."""
    rng = np.random.default_rng(seed)
    ranges = *(_BEDS if seed % 3 == 2 else _HOT_ENDS), (0.03, 0.1), (0.04, 0.1)
    heater = Heater(*(rng.uniform(*r) if isinstance(r, tuple) else r for r in ranges))
    return heater._replace(target=float(round(heater.target)))


@njit(cache=True)
def _warm(h, state, drive, fan, seconds):
    cartridge, block, sensor = state
    for _ in range(6):
        flow = (cartridge - block) / h.resistance
        loss = (h.convection + fan * h.fan) * (block - ROOM)
        loss += h.area * SIGMA * ((block + 273.15) ** 4 - (ROOM + 273.15) ** 4)
        cartridge += seconds / 6 * (h.power * drive - flow) / h.cartridge
        block += seconds / 6 * (flow - loss) / h.block
        sensor += seconds / 6 * (block - sensor) / h.sensor_lag
    return cartridge, block, sensor


@njit(cache=True)
def _read(h, sensor, noise):
    return h.quantum * np.rint((sensor + h.noise * noise) / h.quantum)


@njit(cache=True)
def _run(h, klipper, period, gains, noises, on_at, fan_at):
    kp, ki, kd = gains
    state, rows = (ROOM, ROOM, ROOM), np.empty((len(noises), 5))
    previous, summed, slope, sent, due = ROOM, 0.0, 0.0, 0.0, 0.0
    for k, noise in enumerate(noises):
        now, reading, before = k * period, _read(h, state[2], noise), sent
        target = h.target if now >= on_at else 0.0
        error = target - reading
        total = min(max(summed + error * period, 0.0), 255 / ki)
        if klipper:
            slope = slope * (1 - period) + reading - previous
            wanted = (kp * error + ki * total - kd * slope) / 255
            drive = min(max(wanted, 0.0), 1.0)
            summed = total if drive == wanted else summed
            if abs(drive - sent) >= 0.05 or (now >= due and sent):
                sent, due = drive, now + 2.399
        elif abs(error) > 10:
            summed, slope, sent = 0.0, 0.0, 254 / 255 * (error > 0)
        else:
            summed, slope = total, 0.95 * slope + 0.05 * (reading - previous) / period
            sent = 2 * (int(min(max(kp * error + ki * total - kd * slope, 0), 255)) // 2) / 255
        previous, rows[k] = reading, (now, state[2], reading, sent, target)
        state = _warm(h, state, before if klipper else sent, now >= fan_at, period)
    return rows


def run(heater, firmware, gains, seconds, seed, on_at=0.0, fan_at=np.inf):
    """Rows of time, true temperature, reading, drive from 0 to 1, and target."""
    period = PERIODS[firmware]
    noises = np.random.default_rng(seed).normal(size=int(seconds / period))
    gains = tuple(map(float, gains))
    return _run(heater, firmware == "klipper", period, gains, noises, float(on_at), float(fan_at))


def pid_calibrate(heater, seed):
    """Klipper's gains and heattest.txt: a relay of 5 degrees, for twelve peaks."""
    rng, state, heating, applied = np.random.default_rng(seed), (ROOM,) * 3, False, 0.0
    peaks, peak, switches, readings, now = [], (0.0, 0.0), [], [], 4000.0
    while heating or len(peaks) < 12:
        reading = _read(heater, state[2], rng.normal())
        readings.append(f"{now:.3f} {reading:.3f}")
        if reading >= heater.target if heating else reading <= heater.target - 5:
            peaks.append(peak)
            heating, peak = not heating, (reading, now)
            switches.append(f"pwm: {now + 0.3:.3f} {heating:.3f}")
        elif reading < peak[0] if heating else reading > peak[0]:
            peak = reading, now
        state, applied, now = _warm(heater, state, applied, False, 0.3), float(heating), now + 0.3
    cycles = sorted((peaks[at][1] - peaks[at - 2][1], at) for at in range(4, len(peaks)))
    cycle, at = cycles[len(cycles) // 2]
    kp = 0.6 * 255 * 4 / (np.pi * abs(peaks[at][0] - peaks[at - 1][0]) / 2)
    return np.round([kp, 2 * kp / cycle, kp * cycle / 8], 3), "\n".join(switches + readings)


def m303(heater, seed, cycles=8):
    return timed_m303(heater, seed, cycles)[0]


def timed_m303(heater, seed, cycles):
    """Marlin's gains, and the seconds: a relay whose bias adapts until its halves are equal."""
    rng, state, period = np.random.default_rng(seed), (ROOM,) * 3, PERIODS["marlin"]
    bias = swing = 127
    heating, now, fell, rose, done, hottest, coldest = True, 0.0, 0.0, 0.0, 0, 0.0, 1e4
    while True:
        reading = _read(heater, state[2], rng.normal())
        hottest, coldest = max(hottest, reading), min(coldest, reading)
        if heating and reading > heater.target and now > fell + 5:
            heating, rose, high, hottest = False, now, now - fell, heater.target
        elif not heating and reading < heater.target and now > rose + 5:
            heating, fell, low = True, now, now - rose
            if done:
                bias = int(np.clip(bias + swing * (high - low) / (high + low), 20, 235))
                swing = 254 - bias if bias > 127 else bias
            if done == cycles:
                ultimate, cycle = 4 * swing / (np.pi * (hottest - coldest) / 2), high + low
                kp = (0.2 if heater.is_bed else 0.6) * ultimate
                gains = kp, 2 * kp / cycle, kp * cycle / (3 if heater.is_bed else 8)
                return np.round(gains, 2), now
            done, coldest = done + 1, heater.target
        drive = (bias + (swing if heating else -swing)) / 255
        state, now = _warm(heater, state, drive, False, period), now + period


def _snapshots(heater, firmware, gains, seed):
    """Each second, the latest reading and drive of a heat-up that is held for a while."""
    rng = np.random.default_rng(seed)
    rows = run(heater, firmware, gains, 3000, seed, on_at=rng.uniform(0, 12))
    reached = rows[np.argmax(rows[:, 1] > heater.target - 1), 0]
    end = reached + rng.uniform(*(200, 600) if heater.is_bed else (90, 240))
    times = np.arange(rng.uniform(0, 1), min(end, 2990), 1.0)
    return times, rows[np.searchsorted(rows[:, 0], times, "right") - 1]


def klippy_log(heater, gains, seed):
    name = "heater_bed" if heater.is_bed else "extruder"
    lines = ["Git version: 'v0.13.0-730-g84104bbb'"]
    lines += ["Start printer at Tue Mar  3 19:02:11 2026 (1772564531.4 731.9)"]
    lines += ["===== Config file =====", f"[{name}]", "control = pid"]
    lines += [f"pid_k{term} = {gain}" for term, gain in zip("pid", gains, strict=True)] + ["=" * 23]
    for time, (_, _, reading, drive, target) in zip(
        *_snapshots(heater, "klipper", gains, seed), strict=True
    ):
        if target:  # Klipper writes nothing while it is idle.
            state = f"target={target:.0f} temp={reading:.1f} pwm={drive:.3f}"
            lines.append(f"Stats {740 + time:.1f}: gcodein=0 {name}: {state} sysload=0.09")
    return "\n".join(lines) + "\n"


def marlin_log(heater, gains, seed):
    """OctoPrint's serial.log, after M503 and M155 S1."""
    lines = ["echo:  {} P{} I{} D{}".format("M304" if heater.is_bed else "M301", *gains), "ok"]
    for _, _, reading, drive, target in _snapshots(heater, "marlin", gains, seed)[1]:
        own = f"{reading:.2f} /{target:.2f}", round(255 * drive / 2)
        (hot, at), (bed, bed_at) = (own, ("25.00 /0.00", 0))[:: -1 if heater.is_bed else 1]
        lines.append(f" T:{hot} B:{bed} @:{at} B@:{bed_at}")
    return "".join(
        f"2026-03-03 19:{at // 60:02}:{at % 60:02},000 - Recv: {line}\n"
        for at, line in enumerate(lines)
    )


class Score(NamedTuple):
    time: float
    overshoot: float
    dip: float
    ms: float


def score(heater, firmware, gains, seed):
    """A heat-up from cold, and later the fan. Each figure is the median of five noises."""
    settled, figures = (2500 if heater.is_bed else 600), []
    for noise in range(seed, seed + 5):
        time, temperature = run(heater, firmware, gains, 1.5 * settled, noise, 0, settled).T[:2]
        before, error = time < settled, temperature - heater.target
        last = time[before & (np.abs(error) > 1)].max()
        figures.append((last, max(error[before].max(), 0), -error[~before].min()))
    return Score(*np.median(figures, axis=0), sensitivity_peak(heater, firmware, gains))


def sensitivity_peak(h, firmware, gains):
    """At the target. Infinite if the loop is unstable."""
    period, (kp, ki, kd) = PERIODS[firmware], gains
    s = 1j * np.geomspace(1e-5, np.pi / period, 6000)
    loss = h.convection + 4 * h.area * SIGMA * (h.target + 273.15) ** 3
    block = h.block * s + loss
    plant = h.power / (block * (1 + h.resistance * h.cartridge * s) + h.cartridge * s)
    back, kept = np.exp(-s * period), 1 - period if firmware == "klipper" else 0.95
    slope = (1 - kept) * (1 - back) / (1 - kept * back) / period
    law = (kp + ki * period / (1 - back) + kd * slope) / 255 * back ** (firmware == "klipper")
    distance = 1 + law * (1 - back) / (s * period) * plant / (1 + h.sensor_lag * s)
    return 1 / np.abs(distance).min() if abs(np.unwrap(np.angle(distance))[-1]) < np.pi else np.inf
