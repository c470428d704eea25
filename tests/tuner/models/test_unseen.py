"""Gains and stated uncertainty cover what a log cannot show."""

import autotune
import numpy as np
import printers
import pytest
import scipy.signal
import true_plants
from bench_rig import Plant
from support import SHARED, needs_shared, simulate, steps
from unseen_habits import with_mode

import tuner
from plants.linear import LinearPlant
from plants.record import Record
from tuner.models.quick import STABLE, quick_fit
from tuner.models.trust.hidden_mode import (
    TESTED_PEAK,
    UNTESTED_PEAK,
    HiddenMode,
    evidence_of_modes,
    hidden_mode,
)
from tuner.report.wording import doubt, sureness

LAGS, NOISE = np.polymul([0.1, 1], [0.02, 1]), 0.005
PULSES = steps(1, 0, 1, 0, 1, 0, rows=400)
EASED = scipy.signal.lfilter([0.02**2], np.poly([0.98, 0.98]), PULSES)


def fitted(drive, period=0.001):
    """A motor's fit, or with a longer period that of a plant which is as much slower."""
    time, drive, output = simulate([1], LAGS, drive, 0.001, delay_rows=5, noise=NOISE)
    record = Record(time * period / 0.001, drive, output, np.arange(len(time)), period)
    return quick_fit([record], predicts=False, structures=STABLE[1:])


def codes(model):
    return [notice.code for notice in model.notices]


def test_the_evidence_of_a_mode_is_the_energy_of_its_simulated_ringing():
    frequencies, fit = np.array([200.0, 400.0, 800.0]), fitted(steps(1, rows=2400))
    for frequency, found in zip(frequencies, evidence_of_modes(fit, frequencies)[0], strict=True):
        # The plant's answer at that frequency rings on as a damped sine.
        size, decay = 1 / abs(np.polyval(LAGS, 1j * frequency)), frequency / 2 / UNTESTED_PEAK
        time = 0.001 * np.arange(2400)
        ringing = size * np.exp(-decay * time) * np.sin(frequency * time)
        assert found == pytest.approx(np.sum(ringing**2) / NOISE**2, rel=0.4)


def test_a_smooth_drive_hides_a_slower_and_sharper_mode_than_steps_do():
    sharp, smooth = (hidden_mode(fitted(drive), None) for drive in (PULSES, EASED))
    assert smooth.frequency < sharp.frequency / 2
    assert (sharp.peak, smooth.peak) == (TESTED_PEAK, UNTESTED_PEAK)


def test_a_plant_as_slow_as_a_heater_is_given_no_mode():
    assert hidden_mode(fitted(EASED, period=1.0), None) is None


def test_a_hidden_mode_takes_every_phase_near_its_peak_and_leaves_the_crossover_alone():
    plant = LinearPlant.from_polynomials([2], LAGS, 0.005)
    rival, near = HiddenMode(500.0, 10.0).on(plant), np.linspace(450, 550, 2000)
    ratios = np.array([rival.response(at) / plant.response(at) for at in near])
    for phase in np.linspace(0, 2 * np.pi, 12):
        assert 7.5 < (ratios * np.exp(1j * phase)).real.max() < 10.1
    assert rival.response(30.0) == pytest.approx(plant.response(30.0), rel=0.02)


@pytest.mark.parametrize(
    ("levels", "drive_at_rest", "output_at_rest", "is_allowed_for"),
    [
        ((1,), 0, 0, True),
        ((-1, 0), 0, 0, True),
        ((0.5, 1), 0, 0, False),
        ((1,), 2, 0, False),
        ((1,), 0, 21, False),
    ],
    ids=["one step", "a pulse backwards", "two levels", "already running", "a heater"],
)
def test_only_one_level_from_standstill_allows_for_a_dead_band(
    levels, drive_at_rest, output_at_rest, is_allowed_for
):
    time, drive, output = simulate([3], [20, 1], steps(*levels), delay_rows=4, noise=0.01)
    model = tuner.fit(time, drive + drive_at_rest, output + output_at_rest)
    most = max(rival.linear().gain for rival in model.rivals)
    assert most == pytest.approx(6 if is_allowed_for else 3, rel=0.05)
    assert ("one-step" in codes(model)) == is_allowed_for
    assert not model.warnings


@pytest.mark.slow
def test_a_model_that_misses_its_log_is_not_called_exact():
    time, drive, output = simulate([3], [20, 1], steps(*[1, 2] * 6), delay_rows=4, noise=0.003)
    exact, rippled = (
        tuner.fit(time, drive, output + size * np.sin(time / 9), model="fopdt") for size in (0, 0.1)
    )
    assert exact.uncertainty.gain_percent < 1
    least = 100 - rippled.fit_percent
    assert rippled.uncertainty.gain_percent > least > 3
    assert rippled.uncertainty.phase_degrees > np.degrees(least / 100)
    assert np.ptp(rippled.intervals["gain"]) > 0.1 > 10 * np.ptp(exact.intervals["gain"])


@needs_shared
@pytest.mark.slow
def test_a_printers_summary_owns_up_to_its_misfit():
    model = tuner.fit(SHARED / "cases" / "klippy_hot_end.log")
    found = doubt(model, tuner.tune(model))
    assert found.gain_percent > 100 - model.fit_percent > 1
    assert "±1%" not in sureness(found)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth", "most_ms"),
    [
        (
            "flexible_arm",
            with_mode(Plant.of(39.5, (0.032, 0.002), 0.003, den=(1, 0)), 130, 0.03),
            1.68,
        ),
        ("dead_band", Plant.of(14.1, (0.149, 0.012), 0.013), 1.96),
    ],
)
def test_logs_that_hide_a_mode_or_a_dead_band_get_safe_gains(name, truth, most_ms):
    design = tuner.tune(tuner.fit(SHARED / "cases" / f"{name}.csv"), goal="load", ms=1.4, noise=0)
    assert true_plants.measure(truth, design.controller)[0] < most_ms


@pytest.mark.slow
@pytest.mark.parametrize(
    ("habit", "seed"),
    [
        ("faint_resonance", 4),
        ("dead_band", 2),
        ("drive_a_row_late", 1),
        ("loop_faster_than_its_log", 0),
        ("curved_valve", 6),
        ("curved_valve", 31001),  # The equations of two tanks fit it too.
        ("curved_valve", 31002),  # Its bend leaves errors as large as a drift would.
        ("current_limit", 31000),  # A rate limit and a zero fit it nearly as well.
        ("error_codes", 0),
    ],
)
def test_a_log_that_hides_something_is_served(habit, seed):
    result = true_plants.run(habit, seed)
    assert result.outcome == "served", str(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("habit", "seed"),
    [("wandering_sensor", 31002), ("thermistor_counts", 31001)],
    ids=["noise that mimics the onset", "a warm-up over a curved sensor"],
)
def test_a_log_that_misleads_the_fit_still_gets_safe_gains(habit, seed):
    result = true_plants.run(habit, seed)
    assert result.outcome in ("served", "dull"), str(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [6, 7, 32004], ids=["a second lag", "an inverse response", "zeros"]
)
def test_a_late_drive_is_refused_though_the_plant_leaves_it_a_dead_time(seed):
    assert "The dead time is unknown" in true_plants.run("late_drive_column", seed).detail


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9000, 9003))
def test_a_printers_rebuilt_drive_is_not_doubted_a_second_time(seed, tmp_path):
    text = autotune.logged("klippy.log", printers.random_heater(seed), seed)[1]
    (log := tmp_path / "klippy.log").write_text(text)
    assert not [rival for rival in tuner.fit(log).rivals if "faster than the log" in rival.name]
