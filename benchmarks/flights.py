"""Betaflight's gains from one simulated flight, judged on the true craft.

The craft and its firmware share no code with the product. The loop runs at 4 kHz with feedforward,
gusts and the motors' vibration, and the blackbox keeps every second, fourth or eighth row.
"""

import argparse
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.signal import lfilter

import tuner

PERIOD, SCALES = 1 / 4000, np.array([0.032029, 0.244381, 0.000529])


class Craft(NamedTuple):
    """From the PID sum to the rate: gain / ((s + drag)(lag·s + 1)), `late` periods later."""

    gain: float
    drag: float
    lag: float
    late: int
    gyro_hz: float
    first_hz: float
    second_hz: float


def random_craft(rng):
    ranges = (40, 110), (0.2, 2), (0.012, 0.035), (3, 10), (120, 300), (70, 130), (130, 200)
    craft = Craft(*(rng.uniform(*each) for each in ranges))
    return craft._replace(late=int(craft.late))


@njit(cache=True)
def _share(hertz):
    return PERIOD / (PERIOD + 1 / (2 * np.pi * hertz))


@njit(cache=True)
def _fly(c, gains, sticks, gusts, noises):
    (kp, ki, kd), rows = gains * SCALES, np.zeros((len(sticks), 6))
    rate = thrust = gyro = summed = once = twice = 0.0
    for k in range(1, len(sticks)):
        gyro += _share(c.gyro_hz) * (rate + noises[k] - gyro)
        summed = min(max(summed + ki * PERIOD * (sticks[k] - gyro), -400), 400)
        once += _share(c.first_hz) * (gyro - once)
        change = _share(c.second_hz) * (once - twice)
        twice += change
        forward = 0.008 * (sticks[k] - sticks[k - 1]) / PERIOD
        rows[k] = kp * (sticks[k] - gyro), summed, -kd * change / PERIOD, forward, sticks[k], gyro
        drive = min(max(rows[max(k - c.late, 0), :4].sum(), -500), 500)
        thrust += PERIOD / c.lag * (drive - thrust)
        rate += PERIOD * (c.gain * (thrust + gusts[k]) - c.drag * rate)
    return rows


def blackbox(craft, gains, rng, seconds=30):
    """As blackbox_decode writes it, with none of the settings."""

    def smooth(values, lag):
        return lfilter([PERIOD / lag], [1, PERIOD / lag - 1], values)

    time = np.arange(0, seconds, PERIOD)
    flicks = rng.uniform(-1, 1, len(time)) * rng.uniform(150, 500) * (rng.random(len(time)) < 0.5)
    sticks = smooth(smooth(np.repeat(flicks[: 4 * seconds], 1000), 0.03), 0.015)
    gusts = smooth(rng.normal(0, rng.uniform(100, 400), len(time)), 0.2)
    motors = np.sin(2 * np.pi * PERIOD * np.cumsum(230 + 60 * np.sin(time)))
    noises = rng.normal(0, 2, len(time)) + rng.uniform(1, 5) * motors
    rows = np.column_stack([1e6 * time, _fly(craft, gains, sticks, gusts, noises), 0 * time + 1400])
    names = "axisP[0], axisI[0], axisD[0], axisF[0], setpoint[0], gyroADC[0], rcCommand[3]"
    kept = np.rint(rows[:: rng.choice([2, 4, 8])]).astype(int).tolist()
    return "".join(f"{line}\n" for line in [f"time (us), {names}", *(str(r)[1:-1] for r in kept)])


def judged(c, gains):
    """Ms, which is infinite if the loop is unstable, and the crossover in Hz."""
    (kp, ki, kd), hertz = gains * SCALES, np.geomspace(0.001, 1000, 8000)
    s = 2j * np.pi * hertz
    back = np.exp(-s * PERIOD)
    gyro, first, second = (k / (1 - (1 - k) * back) for k in map(_share, c[4:]))
    law = kp + ki * PERIOD / (1 - back) + kd * (1 - back) / PERIOD * first * second
    loop = law * gyro * c.gain * back**c.late / ((s + c.drag) * (c.lag * s + 1))
    is_stable = abs(np.unwrap(np.angle(1 + loop))[-1]) < np.pi
    return 1 / np.abs(1 + loop).min() if is_stable else np.inf, hertz[np.abs(loop) > 1].max()


def main(seeds, folder):
    print("seed  flown P I D      Ms  crossover    new P I D      Ms  limit  crossover")
    for seed in seeds:
        craft = random_craft(rng := np.random.default_rng(seed))
        while judged(craft, flown := rng.uniform([30, 50, 20], [60, 100, 45]).round())[0] > 3:
            pass
        (log := folder / "flight.csv").write_text(blackbox(craft, flown, rng))
        line = "{:4} {:>14} {:6.2f} {:7.1f} Hz".format(seed, str(flown), *judged(craft, flown))
        try:
            design = tuner.tune(tuner.fit(log))
            new = np.array(re.findall(r"set [pid]_roll = (\d+)", tuner.export(design)), float)
        except ValueError as error:
            print(line, "  refused:", str(error)[:60], flush=True)
            continue
        (ms, crossover), limit = judged(craft, new), design.requirements.ms
        print(f"{line} {new!s:>17} {ms:5.2f} {limit:5.2f} {crossover:7.1f} Hz", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--count", type=int, default=20)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        main(range(options.first, options.first + options.count), Path(temporary))
