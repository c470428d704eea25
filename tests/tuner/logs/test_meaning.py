"""Wraps, clocks that are set back, and relay windows; and what only looks like them."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tuner.errors import LogError
from tuner.logs.read import Reading, read_records

ROWS = np.arange(600.0)
SQUARE = (ROWS // 100 % 2).astype(float)
SEEDS = range(5)


def lag(values, rows):
    pole = np.exp(-1 / rows)
    return lfilter([0, 1 - pole], [1, -pole], values)


def read(drive, output, time=None, setpoint=None, **flags):
    time = np.arange(float(len(drive))) if time is None else time
    log = {"time": time, "u": drive, "y": output} | ({} if setpoint is None else {"sp": setpoint})
    return read_records(log, Reading(input="u", output="y", **flags))[0]


def assert_whole_turns_apart(found, truth, span):
    assert found - truth == pytest.approx(span * round((found - truth)[0] / span), abs=1e-6 * span)


@pytest.mark.parametrize("span", [1, 2 * np.pi, 360, 1024, 4096, 2**16, 2**32])
@pytest.mark.parametrize("low", [0, -0.5])
@pytest.mark.parametrize("seed", SEEDS)
def test_wraps_are_undone(span, low, seed):
    rng = np.random.default_rng(seed)
    for turns in (
        0.9 + rng.uniform(0.2, 0.8) * lag(SQUARE, rng.uniform(4, 30)),
        0.95 + 0.1 * lag(ROWS > 100, 60),  # Once only.
        -0.2 * lag(ROWS > 300, 20),  # It flickers across the seam at rest.
        rng.uniform(0.02, 0.3) * lag(SQUARE, 10).cumsum(),
    ):
        truth = span * (low + turns + rng.normal(0, 5e-4, 600))
        truth = truth.round() if span > 360 else truth
        record = read(SQUARE, (truth - low * span) % span + low * span)
        assert_whole_turns_apart(record.output, truth, span)
        assert "wraps round" in record.notes[-1]


@pytest.mark.parametrize("code", [0, -127, 65535])
@pytest.mark.parametrize("seed", SEEDS)
def test_error_codes_add_no_turn(code, seed):
    truth = 3 * lag(SQUARE, 10).cumsum() + np.random.default_rng(seed).normal(20, 0.1, 600)
    logged = truth % 360
    bad = np.argmax(logged > 179) + np.array([0, 1, 200, 350, 351, 352])
    logged[bad] = code
    assert np.delete(read(SQUARE, logged).output, bad) == pytest.approx(np.delete(truth, bad))


@pytest.mark.parametrize("seed", SEEDS)
def test_other_jumps_are_no_wraps(seed):
    rng = np.random.default_rng(seed)
    noise, bits = rng.normal(size=600), np.repeat(rng.integers(2, size=120), 5)
    outputs = [top * SQUARE for top in (1, 255, 360, 1023)] + [bits + 1e-3 * noise]
    outputs += [np.repeat(rng.uniform(0, 1, 30), 20), rng.uniform(0, 360, 600)]
    outputs += [np.repeat([0, 0.1, 0, 1, 0, 1], 100) + 5e-4 * noise]
    for rows in (0.1, 0.3, 0.6, 1, 1.4):
        outputs += [lag(u, rows) * top + 1e-4 * noise for u in (SQUARE, bits) for top in (1, 350)]
    for code, level in ((-127, 20), (85, 20), (0, 210), (0, 310), (0, 4000), (65535, 300)):
        for length in (1, 3, 20):
            output = (level + 40 * lag(SQUARE, 30) + 0.5 * noise).round()
            output[rng.integers(570) + np.arange(length)] = code
            outputs.append(output)
    for output in outputs:
        assert read(SQUARE, output).output.tolist() == output.tolist()


def test_a_wrap_can_be_forced_or_forbidden_and_takes_the_setpoint_along():
    setpoint = 300 + 250 * SQUARE
    truth = 300 + 250 * lag(SQUARE, 10)
    for logged in (setpoint, setpoint % 360):
        assert read(SQUARE, truth % 360, setpoint=logged).setpoint == pytest.approx(setpoint)
    assert read(SQUARE, truth % 400, wrap=400).output == pytest.approx(truth)
    assert read(SQUARE, truth % 360, wrap=0).output.max() < 360


@pytest.mark.parametrize("back", [2, 5, 37.3, 5000])
@pytest.mark.parametrize("start", [0, 1.7e9])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_clock_that_is_set_back_keeps_the_order(back, start, seed):
    rng = np.random.default_rng(seed)
    output = lag(SQUARE, 30) + rng.normal(0, 0.01, 600)
    lost = back * (rng.integers(90, 300) <= ROWS) + 4 * (ROWS >= 450)
    record = read(SQUARE, output, start + ROWS - lost + rng.normal(0, 0.01, 600))
    assert record.output.tolist() == output.tolist()
    assert record.time == pytest.approx(ROWS, abs=0.15)
    assert sum("set back" in note for note in record.notes) == 2


def test_restarts_late_rows_and_gaps_are_no_setbacks():
    output = lag(SQUARE, 30)
    with pytest.raises(LogError, match="--run"):
        read(SQUARE, output, np.append(ROWS[:300] + 2, ROWS[:300] + 4))
    with pytest.raises(LogError, match="--run"):
        read(SQUARE, output + 5 * (ROWS >= 300), ROWS - 50 * (ROWS >= 300))
    order = np.r_[:150, 151, 150, 152:300, 302, 300, 301, 303:600]
    assert read(SQUARE[order], output[order], ROWS[order]).output.tolist() == output.tolist()
    record = read(SQUARE, output, ROWS + 50 * (ROWS >= 300))
    assert (record.duration, record.notes[-1]) == (649, "The log has a gap before line 301.")


@pytest.mark.parametrize("window", [3.7, 5, 12.5, 41.3, 100])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_relay_window_is_found(window, seed):
    rng = np.random.default_rng(seed)
    rows = np.arange(60 * window)
    levels = rng.permutation([0, 0.35, 0.65, 0.4, 1, 0.6])[(rows / window / 10).astype(int)]
    phase = (rows + rng.uniform(0, window)) / window % 1
    for on in (phase < levels, 1 - phase < levels, phase < 0.25 + 0.4 * (rows > 20 * window)):
        output = lag(on, 15 * window) + rng.normal(0, 0.002, len(rows))
        record = read(100.0 * on, output, 0.2 * rows)
        assert record.relay_period == pytest.approx(0.2 * window, rel=0.01)
        assert record.input.tolist() == (100 * on).tolist()


def thermostat(rng):
    on, output = np.zeros(1500), np.zeros(1500)
    delay, band, level = rng.integers(1, 8), rng.uniform(0, 0.03), rng.uniform(0.2, 0.7)
    noise = rng.normal(0, rng.choice([0, 0.002]), 1500)
    for k in range(1, 1500):
        output[k] = output[k - 1] + (on[max(k - delay, 0)] - output[k - 1]) / 60
        on[k] = output[k] + noise[k] < level + (band if on[k - 1] else -band)
    return on, output + noise


@pytest.mark.parametrize("seed", range(20))
def test_other_switching_has_no_window(seed):
    rng = np.random.default_rng(seed)
    assert read(*thermostat(rng)).relay_period is None
    square = ROWS / rng.choice([4, 5, 7.3, 20, 33]) % 1 < 0.5
    for on in (square, *(np.repeat(rng.integers(2, size=127), bit) for bit in (1, 2, 5))):
        assert read(1.0 * on, lag(on, 50)).relay_period is None


def test_a_relay_window_can_be_given_or_forbidden():
    on = 1.0 * (ROWS % 10 < 2)
    assert read(on, lag(on, 100)).relay_period == 10
    assert read(on, lag(on, 100), relay_period=0).relay_period is None
    assert read(0.3 * SQUARE, lag(SQUARE, 30), relay_period=2).relay_period == 2
