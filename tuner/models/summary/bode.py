"""A record's frequency response and its coherence, with no model."""

import numpy as np
import scipy.fft

from plants.record import Record
from tuner.logs.sweep import Sweep
from tuner.results.model import FrequencyResponse

_BANDS_PER_DECADE, _LEAST_LINES, _MOST_ROWS = 14, 3, 2**18


def frequency_response(record: Record) -> FrequencyResponse | None:
    """Estimate a record's frequency response and coherence from cross-spectra, band by band.

    Changes are transformed, and not levels, so that a step needs no window. Spectra are taken
    against a setpoint that moves, which feedback cannot bias. It is None for under three bands.
    """
    rows = min(round(record.duration / record.step) + 1, _MOST_ROWS)
    times = record.time[0] + record.step * np.arange(rows)
    held = np.searchsorted(record.time, times + record.step / 2, "right") - 1
    output = np.interp(times, record.time[record.kept], record.output[record.kept])
    u = scipy.fft.rfft(np.diff(record.input[held], prepend=record.resting_input))
    y = scipy.fft.rfft(np.diff(output, prepend=output[0]))
    cause = u
    if record.setpoint is not None and np.ptp(record.setpoint[held]) and len(record.moves) > 10:
        cause = scipy.fft.rfft(np.diff(record.setpoint[held], prepend=record.setpoint[0]))
    hertz = scipy.fft.rfftfreq(rows, record.step)
    y *= np.exp(1j * np.pi * hertz * record.step)  # The held input acts half a row late.

    starts = [1]
    growth = 10 ** (1 / _BANDS_PER_DECADE)
    while (end := max(starts[-1] + _LEAST_LINES, round(starts[-1] * growth))) < len(hertz):
        starts.append(end)

    def summed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.add.reduceat(first * second.conj(), starts)[:-1]

    with np.errstate(all="ignore"):
        response, power = summed(y, cause) / summed(u, cause), summed(cause, cause).real
        coherence = np.abs(summed(y, cause)) ** 2 / (power * summed(y, y).real)
        centres = summed(hertz * cause, cause).real / power
    series = np.array([centres, np.abs(response), np.angle(response, deg=True), coherence])
    series = series[:, np.isfinite(series).all(axis=0) & (series[1] > 0)]
    if series.shape[1] < 3:
        return None
    return FrequencyResponse(*([float(f"{value:.5g}") for value in part] for part in series))


def measured_response(sweep: Sweep) -> FrequencyResponse:
    """Return a sweep as a frequency response, with the one-line coherence that its errors imply."""
    response, errors = sweep.response, sweep.errors
    coherence = np.ones(len(response)) if errors is None else 1 / (1 + 2 * errors**2)
    shown = sweep.frequency / 2 / np.pi, np.abs(response), np.angle(response, deg=True), coherence
    return FrequencyResponse(*(series.tolist() for series in shown))
