"""Simulated machines that need more than a PID, and logs of them. Seed 0 gives the nominal one.

They share no code with the product.
"""

import math

import numpy as np
from compiled import Linear


def varied(seed, spread, *values):
    factors = spread ** np.random.default_rng(seed).uniform(-1, 1, len(values))
    return np.multiply(values, factors if seed else 1).tolist()


def lags(gain, *times, delay=0.0):
    return [gain], np.poly(-1 / np.array(times)) * math.prod(times), delay


def logged(plant, drives, noises, seed, level=None):
    """Columns of time, the inputs and the outputs."""
    plant.rest(level)
    drives, outputs = np.reshape(drives, (len(drives), -1)), []
    for drive in drives:
        outputs.append(plant.read())
        plant.advance(drive)
    noisy = outputs + np.random.default_rng(seed).normal(0, noises, np.shape(outputs))
    return np.column_stack([plant.period * np.arange(len(drives)), drives, noisy])


def switching(seed, rows, shortest, longest):
    """±1 for random times, after a rest."""
    holds = np.geomspace(shortest, longest, 50).astype(int)
    lengths = np.random.default_rng(seed).choice(holds, rows)
    return np.append(np.zeros(rows // 20), np.repeat((-1.0) ** np.arange(rows), lengths))[:rows]


class Mechanism:
    """A motor with sticking friction, against gravity, at 50 Hz."""

    period, inputs = 0.02, 1

    def __init__(self, kind, seed):
        self.is_arm = kind == "arm"
        usual = (0.2, 1.9, 0.12, 0.7) if self.is_arm else (0.25, 6, 0.35, 0.55)
        self.ks, self.kv, self.ka, self.kg = varied(seed, 1.25, *usual)
        self.ends = (-1.2, 1.5) if self.is_arm else (0.0, 1.58)

    def _gravity(self):
        return self.kg * (math.cos(self.position) if self.is_arm else 1)

    def rest(self, level):
        self.position, self.speed = level, 0.0
        return self._gravity()

    def read(self):
        return np.array([self.position])

    def advance(self, drives):
        for _ in range(40):
            push, before = drives[0] - self._gravity(), self.speed
            if before or abs(push) > self.ks:
                push -= math.copysign(self.ks, before or push) + self.kv * before
                self.speed += self.period / 40 * push / self.ka
                self.speed *= self.speed * before >= 0
                self.position += self.period / 80 * (before + self.speed)

    def tests(self, seed):
        """A slow ramp and a step each way, until the travel is used up."""
        (low, high), time = self.ends, self.period * np.arange(600)
        step = 3 + self.kv / 2
        for start, drives in (
            (low, time),
            (high, -time),
            (low, step + 0 * time),
            (high, 1 - step + 0 * time),
        ):
            self.rest(start)
            rows, way = [], 1 if start == low else -1
            for now, drive in zip(time, drives, strict=True):
                rows.append((now, drive, round(self.position, 4)))
                self.advance([drive])
                if way * (self.position - start) < 0:  # It lies on its stop.
                    self.rest(start)
                if not low <= self.position <= high:
                    break
            yield np.array(rows)


def belt(seed):
    motor, load, spring, damper, drag = varied(seed, 1.25, 2e-4, 6e-4, 24, 0.006, 2e-3)
    top = [load, damper, spring]
    shaft = np.polymul([motor, damper + drag, spring], top)
    bottom = np.polysub(shaft, np.polymul([damper, spring], [damper, spring]))[:-1]
    plant = Linear([[(top, np.polymul(bottom, [5e-4, 1]), 5e-4)]], 5e-4, 0.06, 30.0)
    return plant, logged(plant, 0.06 + 0.03 * switching(seed, 4000, 4, 200), 0.05, seed)


def vessel(seed):
    """A quick jacket, and the slow contents that it warms."""
    jacket, contents, sensor, delay = varied(seed, 1.3, 5, 100, 15, 8)
    links = [[lags(0.8, jacket, contents, sensor, delay=round(delay))], [lags(1, jacket, delay=1)]]
    plant = Linear(links, 0.5, 40.0, np.array([50.0, 55.0]))
    return plant, logged(plant, 40 + 20 * switching(seed, 5000, 40, 900), [0.01, 0.05], seed)


def buck(seed):
    volts, henries, farads, ohms = varied(seed, 1.15, 12, 22e-6, 100e-6, 2.5)
    coil, esr = 0.03, 0.02
    bottom = np.polyadd(
        np.polymul([henries, coil], [(ohms + esr) * farads, 1]), [ohms * esr * farads, ohms]
    )
    plant = Linear([[([volts * ohms * esr * farads, volts * ohms], bottom, 5e-6)]], 5e-6, 0.4, 4.74)
    return plant, logged(plant, 0.4 + 0.03 * switching(seed, 3000, 4, 300), 0.002, seed)


class Lagging:
    """Two lags behind a static curve, with its inverse."""

    period, inputs = 1.0, 1

    def __init__(self, curve, inverse, slow, quick, delay=0):
        self._curve, self._inverse = curve, inverse
        self._linear = Linear([[lags(1, slow, quick, delay=delay)]], self.period)

    def rest(self, level):
        self._linear.held = self._linear.levels = level
        self._linear.rest()
        return self._inverse(level)

    def read(self):
        return self._linear.read()

    def advance(self, drives):
        self._linear.advance(self._curve(drives))


def peltier(seed):
    heating, cooling, slow, quick = varied(seed, 1.25, 0.45, 0.15, 60, 6)
    plant = Lagging(
        lambda u: 22 + u * np.where(u > 0, heating, cooling),
        lambda y: (y - 22) / (heating if y > 22 else cooling),
        *(slow, quick),
    )
    drives = np.repeat([0, 50, 0, -60, 0, 30, -30], [30, *[300] * 6])
    return plant, logged(plant, drives, 0.03, seed, 22.0)


def valve(seed):
    """Its flow goes with the square of its opening."""
    gain, slow, quick, delay = varied(seed, 1.25, 0.01, 40, 6, 4)
    plant = Lagging(lambda u: gain * u * u, lambda y: (y / gain) ** 0.5, slow, quick, round(delay))
    drives = np.repeat([20, 35, 55, 85, 60, 25], [30, *[200] * 5])
    return plant, logged(plant, drives, 0.05, seed, 400 * gain)


def column(seed):
    """Wood and Berry's."""
    gains, times = (
        varied(seed, 1.08, 12.8, -18.9, 6.6, -19.4),
        varied(seed, 1.1, 16.7, 21, 10.9, 14.2),
    )
    links = [lags(k, t, delay=d) for k, t, d in zip(gains, times, (1, 3, 7, 3), strict=True)]
    plant = Linear([links[:2], links[2:]], 0.1)
    drives = np.column_stack([switching(2 * seed + at, 8000, 100, 900) for at in (0, 1)])
    return plant, logged(plant, 0.3 * drives, 0.02, seed)


def conveyor(seed):
    """Its dead time is five times its lag."""
    gain, lag, delay = varied(seed, 1.3, 2, 4, 20)
    plant = Linear([[lags(gain, lag, lag / 4, delay=round(delay))]], 0.25, 50.0, 100.0)
    return plant, logged(plant, 50 + 10 * switching(seed, 3000, 150, 400), 0.1, seed)


def dryer(seed):
    """A heater, and a feed whose moisture is measured."""
    gain, lag, chill, soak = varied(seed, 1.3, 1.5, 60, -0.8, 80)
    plant = Linear([[lags(gain, lag, 8, delay=5), lags(chill, soak, delay=9)]], 1.0, 40.0, 90.0)
    drives = np.column_stack([switching(2 * seed + at, 2500, 60, 400) for at in (0, 1)])
    return plant, logged(plant, 40 + 10 * drives, 0.05, seed)
