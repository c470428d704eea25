"""Random machines whose truth is known, and one simulator that logs them in open or closed loop.

It shares no code with the product.
"""

import math
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.signal
from judge import Judge, sample
from numba import njit


class UnsuitableError(Exception):
    """Nobody would log this machine in this way. Draw another."""


class Plant(NamedTuple):
    """num(s)/den(s)·exp(−delay·s), highest powers first."""

    num: tuple[float, ...]
    den: tuple[float, ...]
    delay: float

    @classmethod
    def of(cls, gain, lags=(), delay=0.0, num=(1,), den=(1,)):
        den = reduce(np.polymul, [(lag, 1) for lag in lags], den)
        return cls(tuple(float(gain * c) for c in num), tuple(map(float, den)), float(delay))

    @property
    def gain(self):
        return self.num[-1] / self.den[-1]

    @property
    def lag(self):
        """The slowest time constant, integrators aside."""
        return float(1 / min(abs(pole.real) for pole in np.roots(self.den) if pole))

    @property
    def response_time(self):
        """All lags and the dead time together. A step has settled after five of these."""
        return self.delay + max(self.lag, -sum((1 / p).real for p in np.roots(self.den) if p))

    def text(self, digits=17):
        def polynomial(coefficients):
            powers = reversed(range(len(coefficients)))
            terms = (
                f"{c:+.{digits}g}" + {0: "", 1: "*s"}.get(power, f"*s^{power}")
                for c, power in zip(coefficients, powers, strict=True)
                if c
            )
            return "".join(terms).lstrip("+")

        return f"exp(-{self.delay:.{digits}g}*s)*({polynomial(self.num)})/({polynomial(self.den)})"


class Sensor(NamedTuple):
    noise: float
    step: float

    @property
    def level(self):
        return max(self.noise, self.step)


class Flaws(NamedTuple):
    """Of the actuator, in the order that the drive meets them, and then of the sensor."""

    clamp_low: float = -math.inf
    clamp_high: float = math.inf
    dead_band: float = 0.0
    rate_limit: float = math.inf
    current_limit: float = math.inf
    """The drive is held this near the one that would hold the present output."""
    averaged_rows: int = 1
    held_rows: int = 1


class Gains(NamedTuple):
    kp: float
    ki: float = 0.0
    kd: float = 0.0
    tf: float = 0.0


@dataclass(frozen=True)
class Rig:
    """A plant with its actuator, its sensor and its logger's clock."""

    plant: Plant
    names: tuple[str, str, str]
    """The columns of time, drive and reading."""
    limits: tuple[float, float]
    rest: tuple[float, float]
    """The drive and the output at which every run starts."""
    swing: float
    """How far its owner would step the drive."""
    sensor: Sensor
    period: float
    rows: int
    flaws: Flaws = field(default_factory=Flaws)

    @property
    def time(self):
        return self.period * np.arange(self.rows)

    def steps(self, shares, levels):
        """A signal that leaves 0 for each level in turn, at these shares of the log's length."""
        passed = np.searchsorted(shares, np.arange(self.rows) / self.rows, side="right")
        return np.array([0.0, *levels])[passed]

    def smoothed(self, signal, lag):
        pole = math.exp(-self.period / lag)
        return scipy.signal.lfilter([0, 1 - pole], [1, -pole], signal)

    def wander(self, rng, size, lag):
        """Slow noise with this standard deviation, starting from 0."""
        white = rng.normal(0, size * math.sqrt(2 * lag / self.period), self.rows)
        return self.smoothed(white, lag)

    def working_gains(self, kp, ti, td=0.0, ms=1.6):
        """These gains, turned down until they hold the true plant within `ms`."""
        judge = Judge(*self.plant, self.period)
        for k in kp * 0.75 ** np.arange(10):
            gains = Gains(k, k / ti, k * td, td / 8)
            if judge.ms(*gains) <= ms and judge.stable(*gains):
                return gains
        raise UnsuitableError

    def respond(self, drive, plant=None):
        """The exact open-loop response to a change of drive, of this plant or of another."""
        rig = replace(self, plant=plant or self.plant, rest=(0, 0), limits=(-np.inf, np.inf))
        return rig._run(np.zeros(self.rows), 0.0, drive=drive)[1]

    def read(self, rng, output):
        noise, step = self.sensor
        return step * np.round(rng.normal(output, noise) / step)

    def record(self, rng, drive=0.0, *, setpoint=None, drift=0.0, **loop):
        """Run from rest, and log it. Every signal given is a change from rest.

        A `load` adds to the plant's input and `drift` to its output. The loop is closed by `gains`,
        or by an on/off switch with this `hysteresis`. The actuator stays put until it is asked to
        move by more than its `stiction`.
        """
        errors = drift + rng.normal(0, self.sensor.noise, self.rows)
        wanted = 0.0 if setpoint is None else setpoint
        drive, reading = self._run(errors, self.sensor.step, drive, wanted, **loop)
        logged = None if setpoint is None else self.rest[1] + setpoint + np.zeros(self.rows)
        return Log(self, self.time, drive, reading, logged)

    def _run(
        self, errors, step, drive, setpoint=0, load=0, gains=(0, 0, 0, 0), hysteresis=0, stiction=0
    ):
        signals = (np.zeros(self.rows) + signal for signal in (drive, setpoint, load, errors))
        settings = *self.rest, *self.limits, step, hysteresis, stiction, self.period, *gains
        gain = self.plant.gain if self.plant.den[-1] else math.inf
        numbers = np.array(settings, float), np.array([*self.flaws, gain], float)
        return _simulate(*sample(*self.plant, self.period), *signals, *numbers)


@dataclass(frozen=True)
class Log:
    """What was recorded on a rig, and what its owner would say about it."""

    rig: Rig
    time: np.ndarray
    drive: np.ndarray
    reading: np.ndarray
    setpoint: np.ndarray | None = None
    others: dict[str, np.ndarray] = field(default_factory=dict)
    ambiguous: bool = False
    """Whether the input and the output have to be named."""
    answerable: bool = True
    gives_limits: bool = False
    """Whether its owner gives the rig's limits to the fit too."""
    kept: np.ndarray | slice = field(default_factory=lambda: slice(None))
    """The rows that reached the file."""

    def columns(self):
        time, drive, reading = self.rig.names
        setpoint = {} if self.setpoint is None else {"setpoint": self.setpoint}
        named = {time: self.time, **setpoint, drive: self.drive, reading: self.reading}
        return {name: values[self.kept] for name, values in (named | self.others).items()}

    def csv(self):
        columns = self.columns()
        line = "%.10g" + ",%.6g" * (len(columns) - 1)
        rows = (np.column_stack(list(columns.values())) + 0.0).tolist()  # No negative zeros.
        return "\n".join([",".join(columns), *(line % tuple(row) for row in rows), ""])


@njit(cache=True)
def _simulate(a, new, old, c, whole, feed, setpoint, load, errors, settings, flaws):
    rest_drive, rest_output, low, high, step, hysteresis, stiction, h, kp, ki, kd, tf = settings
    clamp_low, clamp_high, dead_band, rate_limit, current_limit, averaged, held, gain = flaws
    drive, reading, sensed = np.zeros((3, len(feed)))
    inputs, x = np.zeros(len(feed) + whole + 1), np.zeros(len(a))
    integral = u = position = slewed = rest_drive
    derivative = 0.0
    for k in range(len(feed)):
        output = (c * x).sum()
        sensed[k] = rest_output + output + errors[k]
        y = sensed[max(k + 1 - int(averaged), 0) : k + 1].mean()
        y = step * np.rint(y / step) if step else y
        reading[k] = y = reading[k - 1] if k % int(held) else y
        error = rest_output + setpoint[k] - y
        if hysteresis:
            u = high if error > hysteresis else low if error < -hysteresis else u
        else:
            derivative = (tf * derivative - kd * (y - reading[max(k - 1, 0)])) / (tf + h)
            wanted = feed[k] + kp * error + integral + derivative
            u = min(max(wanted, low), high)
            if u == wanted:  # The anti-windup that most firmware has.
                integral += ki * h * error
        if abs(u - position) > stiction:
            position = u
        passed = min(max(position, clamp_low), clamp_high)
        passed -= min(max(passed, -dead_band), dead_band)
        if rate_limit < math.inf:  # The plant gets the ramp's mean over the period.
            travel = min(max(passed - slewed, -rate_limit * h), rate_limit * h)
            slewed += travel
            passed = slewed - travel * abs(travel) / (2 * rate_limit * h)
        back_emf = rest_drive + output / gain
        passed = min(max(passed, back_emf - current_limit), back_emf + current_limit)
        drive[k], inputs[k + whole + 1] = u, passed - rest_drive + load[k]
        x = (a * x).sum(axis=1) + new * inputs[k + 1] + old * inputs[k]
    return drive, reading


def between(rng, low, high):
    """Evenly on a logarithmic scale."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def pick(rng, *options):
    return options[rng.integers(len(options))]


def round_number(value):
    """The nearest of 1, 2 and 5 times a power of ten."""
    exponent = math.floor(math.log10(value))
    options = (float(f"{digit}e{exponent}") for digit in (1, 2, 5, 10))
    return min(options, key=lambda option: abs(math.log(option / value)))


def draw_sensor(rng, response, noise=(0.001, 0.02)):
    """Noise as a share of the response. Half of all sensors have steps about as large."""
    deviation = abs(response) * between(rng, *noise)
    return Sensor(deviation, round_number(deviation * pick(rng, 0.05, rng.uniform(0.4, 1.2))))


def draw_clock(rng, duration):
    """A round period of a millisecond or more, and from 300 to 6,000 rows."""
    period = max(round_number(duration / between(rng, 480, 3800)), 0.001)
    if duration < 300 * period:
        raise UnsuitableError
    return period, round(duration / period)


def draw_lags(rng, gain, lag, delays, shapes=("lags",)):
    """One to three lags, an underdamped pair or an inverse response; `delays` is over the lag."""
    delay = lag * between(rng, *delays)
    match pick(rng, *shapes):
        case "underdamped":
            return Plant.of(gain, (), delay, den=(lag**2, 2 * rng.uniform(0.25, 0.8) * lag, 1))
        case "inverse":
            lags = lag, lag * rng.uniform(0.2, 0.8)
            return Plant.of(gain, lags, delay, num=(-lag * rng.uniform(0.15, 0.7), 1))
    lags = lag, lag * between(rng, 0.05, 0.8), lag * between(rng, 0.02, 0.3)
    return Plant.of(gain, lags[: pick(rng, 1, 1, 2, 2, 3)], delay)


def _rig(rng, plant, names, limits, rest, swing, length, noise):
    """`length` bounds the log's duration, in response times."""
    clock = draw_clock(rng, plant.response_time * rng.uniform(*length))
    sensor = draw_sensor(rng, plant.gain * swing, noise)
    return Rig(plant, names, limits, rest, swing, sensor, *clock)


def heater(rng, length=(5, 10), delays=(0.02, 0.4), noise=(0.001, 0.01), full=None):
    """It starts cold, and can only heat."""
    drive, usual = pick(rng, ("pwm", 255), ("power", 100), ("duty", 1))
    full = full or usual
    plant = draw_lags(rng, between(rng, 50, 350) / full, between(rng, 20, 600), delays)
    names = pick(rng, "time_s", "time (s)"), drive, pick(rng, "temp", "temperature")
    rest, swing = (0, round(rng.uniform(17, 27), 1)), full * pick(rng, 0.2, 0.4, 0.6)
    return _rig(rng, plant, names, (0, full), rest, swing, length, noise)


def motor(rng, length=(5, 10), delays=(0.02, 0.4), noise=(0.001, 0.02)):
    """Its speed is read, now and then through an encoder that is wired backwards."""
    drive, full = pick(rng, ("voltage", 12), ("pwm", 255), ("command", 1))
    gain = between(rng, 20, 6000) / full * pick(rng, 1, 1, 1, -1)
    shapes = "lags", "lags", "lags", "underdamped"
    plant = draw_lags(rng, gain, between(rng, 0.02, 1), delays, shapes)
    names = "time (s)", drive, pick(rng, "speed", "velocity", "rpm")
    swing = full * pick(rng, 0.2, 0.4, 0.6)
    return _rig(rng, plant, names, (-full, full), (0, 0), swing, length, noise)


def process(rng, length=(5, 10), delays=(0.05, 1), noise=(0.002, 0.02)):
    """A valve and a transmitter, both in percent, already at an operating point."""
    gain = between(rng, 0.4, 2.5) * pick(rng, 1, 1, -1)
    shapes = "lags", "lags", "lags", "underdamped", "inverse"
    plant = draw_lags(rng, gain, between(rng, 2, 300), delays, shapes)
    names = pick(rng, ("time (s)", "OP", "PV"), ("seconds", "valve", "pressure"))
    rest = int(rng.integers(35, 60)), int(rng.integers(40, 60))
    return _rig(rng, plant, names, (0, 100), rest, pick(rng, 5, 10, 15, -10), length, noise)


def machine(rng, **ranges):
    return pick(rng, heater, motor, process)(rng, **ranges)


def axis(rng, length):
    """A motor whose position is read: an integrator behind one or two lags."""
    speed = between(rng, 10, 300) * pick(rng, 1, 1, 1, -1)
    lag = between(rng, 0.03, 0.5)
    lags = (lag, lag * between(rng, 0.05, 0.3))[: pick(rng, 1, 2)]
    plant = Plant.of(speed, lags, lag * between(rng, 0.02, 0.5), den=(1, 0))
    swing, clock = pick(rng, 3, 4, 6), draw_clock(rng, plant.response_time * rng.uniform(*length))
    sensor = draw_sensor(rng, speed * swing * 4 * plant.response_time, (0.001, 0.005))
    return Rig(plant, ("time (s)", "voltage", "position"), (-12, 12), (0, 0), swing, sensor, *clock)
