"""A resonance is told from a hum, by whether the input drives it."""

import numpy as np
import pytest
from judge import Judge
from scipy import signal

import tuner
from tuner.controllers.notch import resonances

pytestmark = pytest.mark.slow

PERIOD = 5e-4
TIME = PERIOD * np.arange(8000)
CHIRP = 0.15 * signal.chirp((TIME - 0.1).clip(0), 1, 3.9, 300, "logarithmic", phi=-90)


def response(num, den, torque):
    """Behind the drive's lag, and one period late."""
    top, bottom, _ = signal.cont2discrete((num, np.polymul(den, [5e-4, 1])), PERIOD)
    return signal.lfilter(np.append(0, top[0]), bottom, torque)


def wandering_load(rng):
    size, kept = np.exp(rng.uniform(*np.log([0.002, 0.03]))), np.exp(-PERIOD / rng.uniform(0.05, 1))
    return signal.lfilter([size * np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=len(TIME)))


def log_of(rng, speed):
    reading = 30 + speed + rng.normal(0, 0.05, len(TIME))
    return {"time (s)": TIME, "torque": 0.07 + CHIRP, "speed": np.round(reading / 0.02) * 0.02}


def belt(seed):
    """A chirp's log, with the true numerator and denominator."""
    rng = np.random.default_rng(seed)
    motor, load, spring, damper = 2e-4, rng.uniform(4e-4, 8e-4), rng.uniform(15, 35), 0.006
    num, coupling = [load, damper, spring], [damper, spring]
    shaft = np.polymul([motor, damper + 2e-3, spring], num)
    den = np.polysub(shaft, np.polymul(coupling, coupling))[:-1]
    return log_of(rng, response(num, den, CHIRP + wandering_load(rng))), num, den


def test_a_chirp_shows_a_belts_resonance_beside_a_wandering_load():
    log, num, den = belt(3)
    model = tuner.fit(log)
    true_hertz = np.abs(np.roots(den)).max() / (2 * np.pi)
    assert resonances(model.plant.linear()) == pytest.approx([true_hertz], rel=0.02)
    asked = {"controller": "pi", "limits": (-1, 1), "goal": "load"}
    assert tuner.tune(model, **asked, notch="auto").requirements.shape["centres"]
    plain = tuner.tune(model, **asked).controller
    judge = Judge(num, np.polymul(den, [5e-4, 1]), PERIOD, PERIOD)
    assert judge.ms(plain.kp, plain.ki, plain.kd, plain.tf) < 1.2 * 1.4


def test_a_vibration_that_the_chirp_passes_is_no_resonance():
    rng = np.random.default_rng(0)
    vibration = signal.lfilter(*signal.iirpeak(60, 15, fs=1 / PERIOD), rng.normal(0, 5, len(TIME)))
    rigid = response([1], [8e-4, 2e-3], CHIRP + wandering_load(rng))
    assert resonances(tuner.fit(log_of(rng, rigid + vibration)).plant.linear()) == []
