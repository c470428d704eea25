"""The heat-ups in a real klippy.log, and their replay on a model.

The log is read, and Klipper's PID is run, with no code of the product's.
"""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from plants.heater import Heater, HeaterStep

PERIOD = 0.3
LEAST_CLIMB, LEAST_HOLD = 20.0, 60
"""A heat-up climbs so many °C to its target, which then stands for so many seconds."""

THERE = 1.0
"""In °C. Klipper's M109 stops waiting this near the target."""

LONGEST_GAP = 20.0
"""In seconds. Klipper writes a line a second unless it is idle."""

_SHOWING_ROWS = 30
"""The integral is read from so many rows, which averages out the derivative's noise."""

_SAMPLE_KP = 22.2, 21.527, 54.027
"""Those of Klipper's sample configurations, which owners copy without calibrating."""

_ROW = re.compile(r" (extruder\d*|heater_bed): target=([\d.]+) temp=(-?[\d.]+) pwm=([\d.]+)")


class Figures(NamedTuple):
    """In °C and seconds. Ripple is the standard deviation over the later half of the hold."""

    overshoot: float
    time: float
    ripple: float


class HeatUp(NamedTuple):
    """`rows` hold time, target, reading and drive since Klipper started, and `options` its section.

    The target is set at row `first`, and its hold ends at row `end`. In a log that has rolled over,
    the rows begin at that, and `is_rolled_over`.
    """

    options: dict
    rows: np.ndarray
    first: int
    end: int
    is_rolled_over: bool

    @property
    def target(self):
        return self.rows[self.first, 1]

    @property
    def climb(self):
        return self.target - self.rows[self.first, 2]

    @property
    def gains(self):
        """None unless it ran under a PID."""
        if self.options.get("control") != "pid":
            return None
        return tuple(float(self.options[f"pid_k{term}"]) for term in "pid")

    @property
    def times(self):
        """Of its rows. The target was set at some time in the second before the first."""
        return self.rows[self.first : self.end, 0] - self.rows[self.first, 0] + 0.5

    @property
    def logged(self):
        return figures(self.times, self.rows[self.first : self.end, 2] - self.target)


def figures(times, errors):
    """Overshoot and time are read from a mean of three rows, lest noise decide them."""
    smooth = uniform_filter1d(errors, 3, mode="nearest")
    if smooth.max() < -THERE:
        return Figures(0.0, np.inf, float(errors[-LEAST_HOLD // 2 :].std()))
    there = int(np.argmax(smooth >= -THERE))
    time = np.interp(-THERE, smooth[there - 1 : there + 1], times[there - 1 : there + 1])
    late = errors[(there + len(errors)) // 2 :]
    return Figures(max(float(smooth.max()), 0.0), float(time), float(late.std()))


def heat_ups(path):
    """By heater, those that have a hold."""
    found = {}
    for sections, heaters in _starts(path):
        for name, rows in heaters.items():
            for first, end in _climbs(rows := np.array(rows)):
                heat_up = HeatUp(sections.get(name, {}), rows, first, end, "rollover" in sections)
                found.setdefault(name, []).append(heat_up)
    return found


def _starts(path):
    starts, section = [({}, {})], None
    for line in path.read_text(errors="replace").splitlines():
        if "===== Config file =====" in line:
            starts.append(({}, {}))
            section = {}
        elif line.startswith("=========="):
            section = None
            if "Log rollover" in line:
                starts[-1][0]["rollover"] = {}
        elif section is not None and line.startswith("["):
            section = starts[-1][0].setdefault(line.strip("[] "), {})
        elif section is not None and " = " in line:
            key, value = line.split(" = ", 1)
            section[key.lower()] = value.strip()
        elif stamp := re.search(r"Stats (\d+\.\d+): ", line):
            for name, *row in _ROW.findall(line):
                if float(row[1]):
                    starts[-1][1].setdefault(name, []).append([*map(float, (stamp[1], *row))])
    return starts


def _climbs(rows):
    """The first and last row of each. A hold is followed as long as its climb, or for 2 minutes."""
    time, target, reading, _ = rows.T
    breaks = (np.diff(target) != 0) | (np.abs(np.diff(time)) > LONGEST_GAP)
    for first, end in pairwise([0, *np.flatnonzero(breaks) + 1, len(rows)]):
        there = first + np.flatnonzero(reading[first:end] >= target[first] - THERE)
        is_held = len(there) and end - there[0] >= LEAST_HOLD
        if is_held and target[first] - reading[first] >= LEAST_CLIMB:
            yield first, min(end, there[0] + max(there[0] - first, 2 * LEAST_HOLD))


def heater_of(model):
    values = model.fixed | model.parameters
    return Heater(**{key: values[key] for key in Heater._fields if key in values})


def calibration_miss(heat_up, model):
    """The Kp that PID_CALIBRATE would find on the model, over the logged one, less 1.

    None unless the logged gains come of that test: Ti is then 4 times Td. The test ran on the real
    heater, on another day, and no fit has seen its rows. Kp shows the gain at the highest frequency
    that matters.
    """
    kp, ki, kd = heat_up.gains
    if kp in _SAMPLE_KP or not ki * kd or abs(kp**2 / (4 * ki * kd) - 1) > 0.01:
        return None
    heater, most = heater_of(model), float(heat_up.options.get("max_power", 1))
    step, (whole, part) = HeaterStep.of(heater, PERIOD), divmod(1 + heater.delay / PERIOD, 1)
    state, sent = (0.0, 0.0, heater.ambient, heater.ambient), [0.0] * (int(whole) + 2)
    is_on, extremes = True, [heater.ambient]
    while len(extremes) < 9 and len(sent) < 50_000:
        extremes[-1] = (min if is_on else max)(extremes[-1], state[3])
        if state[3] >= heat_up.target if is_on else state[3] <= heat_up.target - 5:
            is_on = not is_on
            extremes.append(state[3])
        sent.append(most * is_on)
        newer, older = sent[-1 - int(whole)], sent[-2 - int(whole)]
        state = step.moved(state, newer + part * (older - newer), 0.0)
    swing = abs(extremes[7] - extremes[6]) / 2 if len(extremes) == 9 else np.inf
    return 0.6 * 255 * 4 * most / (np.pi * swing) / kp - 1


def replayed(heat_up, model, seeds=5):
    """The figures of the logged gains on the model: each is the median over so many noises."""
    heater = heater_of(model)
    state, integral = _heater_before(heat_up, heater), _integral_before(heat_up)
    runs = [_run(heat_up, model, heater, state, integral, seed) for seed in range(seeds)]
    return Figures(*np.median(runs, axis=0))


def _heater_before(heat_up, heater):
    """The model's state as the target is set, had it followed the log until then."""
    rows = heat_up.rows[: heat_up.first + 1]
    gaps = np.flatnonzero(np.abs(np.diff(rows[:, 0])) > LONGEST_GAP)
    rows, step = rows[gaps.max(initial=-1) + 1 :], HeaterStep.of(heater, 1.0)
    before = rows[0, 3] if heat_up.is_rolled_over and not len(gaps) else 0.0
    state = before, before, rows[0, 2], rows[0, 2]
    for _, _, reading, drive in rows[:-1].tolist():
        state = step.moved((*state[:3], reading), drive, 0.0)
    return *state[:3], rows[-1, 2]


def _integral_before(heat_up):
    """Klipper keeps its integral while saturated, and so from one heat-up to the next.

    It is 0 after a start. Otherwise the last rows that were not saturated show it. If those lie
    before a rollover, the first such rows of the heat-up do.
    """
    kp, ki, kd = np.array(heat_up.gains) / 255
    _, target, reading, drive = heat_up.rows[: heat_up.end].T
    is_free = (drive > 0) & (drive < float(heat_up.options.get("max_power", 1)))
    errors, free = target - reading, np.flatnonzero(is_free)
    integrals = drive - kp * errors + kd * np.gradient(reading)
    if len(before := free[free < heat_up.first][-_SHOWING_ROWS:]):
        still_to_come = errors[before].sum() - np.cumsum(errors[before])
        return max(float(np.mean(integrals[before] + ki * still_to_come)), 0.0)
    if heat_up.is_rolled_over and len(after := free[:_SHOWING_ROWS]):
        return max(float(np.mean(integrals[after] - ki * np.cumsum(errors[after]))), 0.0)
    return 0.0


def _run(heat_up, model, heater, state, integral, seed):
    (kp, ki, kd), options = np.array(heat_up.gains) / 255, heat_up.options
    most, smoothing = float(options.get("max_power", 1)), options.get("smooth_time")
    hold = model.machine.settings["hold_time"]
    smoothing = max(float(smoothing or model.machine.settings["smooth_time"]), PERIOD)
    step, (whole, part) = HeaterStep.of(heater, PERIOD), divmod(1 + heater.delay / PERIOD, 1)
    count, target = int(heat_up.times[-1] / PERIOD) + 2, float(heat_up.target)
    noises = model.noise * np.random.default_rng(seed).normal(size=count)
    sent, readings, previous, slope, due = [state[0]] * (int(whole) + 2), [], state[3], 0.0, 0.0
    for index, noise in enumerate(noises.tolist()):
        reading, now = state[3] + noise, index * PERIOD
        slope += (reading - previous - slope * PERIOD) / smoothing
        summed = min(max(integral + ki * (target - reading) * PERIOD, 0.0), most)
        wanted = kp * (target - reading) + summed - kd * slope
        drive = min(max(wanted, 0.0), most)
        integral, previous = summed if drive == wanted else integral, reading
        if abs(drive - sent[-1]) < 0.05 and (now < due or not sent[-1]):
            drive = sent[-1]
        else:
            due = now + hold
        sent.append(drive)
        readings.append(reading)
        newer, older = sent[-1 - int(whole)], sent[-2 - int(whole)]
        state = step.moved(state, newer + part * (older - newer), 0.0)
    sampled = np.interp(heat_up.times, PERIOD * np.arange(count), readings)
    return figures(heat_up.times, sampled - target)
