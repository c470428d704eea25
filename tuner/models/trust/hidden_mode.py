"""A lightly damped mode that the log could hold and not show.

A mode multiplies the plant's response by a sharp peak. The log shows it only if the ringing that
the logged input would cause stands out of the residuals at that frequency. Above some frequency it
does not, and there a loop must be gain-stabilised: its gain must be small, whatever the phase.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from plants.linear import MAX_ORDER, LinearPlant
from tuner.models.crossover import band
from tuner.models.family import Fit
from tuner.models.feedback import Feedback
from tuner.models.limits import EVIDENCE

UNTESTED_PEAK = 15.0
"""The factor by which a mode raises the gain at 3% of damping, which is usual for a steel frame or
a link. It is assumed where a step would have shown the mode, and the drive was too smooth to."""

TESTED_PEAK = 3.5
"""The peak factor that is assumed where even a step would not show the mode.

From 5 on, a peak there halves many a rigid motor's load rejection. At an Ms limit of 1.4, a loop
stays stable on 2.5 times this peak.
"""

_LEAST_PEAK = 2.0
"""The least peak factor to allow for. A lower one is within any loop's gain margin."""

_SLOWEST_MECHANISM = 2 * np.pi
"""The least phase crossover of a mechanism, in rad/s.

A plant that lags by 180° below this is taken for heat or flow, which do not ring.
"""

_SHOWN = 2.5 * EVIDENCE
"""The chi-square from which the search for resonances finds a mode of any shape."""

_CALM_LOOP_GAIN = 0.4
"""The most that a logged loop's gain is taken to be on the peak, if that loop was calm. At an Ms
limit of 1.4, a new loop may then always have as much gain there as the logged one had."""

_SPACING = 0.05
"""The relative spacing of the frequencies that are tried, which is less than a peak's width."""

_BANDS = 2000
"""A spectrum is summed into this many bands, which bounds the cost on a long log."""

_ALL_PASS_WIDTH = 0.25
"""The width of the all-pass filter, as a share of the peak's.

The phase then turns full circle within the top fifth of the peak.
"""

_ADDED_STATES = 4


class HiddenMode(NamedTuple):
    """A resonance that a log may hide: its `frequency` in rad/s, and `peak` factor on the gain."""

    frequency: float
    peak: float

    @property
    def hertz(self) -> float:
        return self.frequency / (2 * np.pi)

    def on(self, plant: LinearPlant) -> LinearPlant:
        """The plant times the mode, and an all-pass, so that no loop can count on its phase."""

        def pair(width: float) -> list[float]:
            return [1 / self.frequency**2, width / self.peak / self.frequency, 1.0]

        num, den = plant.polynomials
        num = np.polymul(num, pair(-_ALL_PASS_WIDTH))
        den = np.polymul(den, np.polymul(pair(1.0), pair(_ALL_PASS_WIDTH)))
        return LinearPlant.from_polynomials(num, den, plant.delay)


def hidden_mode(fit: Fit, loop: Feedback | None) -> HiddenMode | None:
    """Return the slowest resonance that the log could hide below the Nyquist frequency, if any.

    A loop's gain is highest at the slowest.
    """
    plant, machine = fit.plant, fit.records[0].machine
    crossover, critical, *_ = band(plant, fit.step)
    is_mechanism = critical > _SLOWEST_MECHANISM and not (machine and machine.is_heater)
    if not is_mechanism or plant.order + _ADDED_STATES > MAX_ORDER:
        return None
    frequencies = np.exp(np.arange(np.log(crossover), np.log(np.pi / fit.step), _SPACING))
    logged, stepped = evidence_of_modes(fit, frequencies)
    hidden = np.flatnonzero(logged < _SHOWN)
    if not len(hidden):
        return None
    frequency = float(frequencies[hidden[0]])
    # The peak rises with the factor by which a step would have rung the mode more than the log did.
    shortfall = np.sqrt(stepped[hidden[0]] / _SHOWN)
    peak = float(np.clip(TESTED_PEAK * shortfall, TESTED_PEAK, UNTESTED_PEAK))
    if loop and loop.calm and loop.gains is not None:
        (logged_gain,) = loop.response(np.array([1j * frequency]))
        peak = min(peak, _CALM_LOOP_GAIN / abs(logged_gain * plant.response(frequency)))
    return HiddenMode(frequency, peak) if peak >= _LEAST_PEAK else None


def evidence_of_modes(fit: Fit, frequencies: np.ndarray) -> np.ndarray:
    """The chi-square that a mode with the untested peak would add to the errors, by frequency.

    The first row is under the logged drive, and the second under one step across its range.
    """
    drives = [(record.input - record.resting_input)[record.kept] for record in fit.records]
    steps = [np.ptp(drive) * (np.arange(len(drive)) >= len(drive) // 2) for drive in drives]
    whitened = fit.weighted(np.array([np.concatenate(drives), np.concatenate(steps)]))
    evidence = np.zeros((2, len(frequencies)))
    parts = zip(fit.records, fit.by_record(whitened), fit.by_record(fit.errors), strict=True)
    for record, inputs, errors in parts:
        angles, bins, input_power, noise_power = _band_powers(inputs, errors)
        s = 1j * angles / record.step
        num, den = (np.polyval(part, s) for part in fit.plant.polynomials)
        ratio = s / frequencies[:, None]
        ringing = np.abs(ratio / (ratio**2 + ratio / UNTESTED_PEAK + 1)) ** 2
        # An octave from the peak, a lag or the dead time would stand in for the mode.
        ringing *= np.abs(np.log2(ratio.imag)) < 1
        noise = ringing @ noise_power / (ringing @ bins + np.finfo(float).tiny) + fit.rounding**2
        evidence += (np.abs(num / den) ** 2 * input_power) @ ringing.T / noise
    return evidence


def _band_powers(inputs: np.ndarray, errors: np.ndarray) -> list[np.ndarray]:
    """Each band's frequency in radians a row, its bins, and its inputs' and errors' energy."""
    size = scipy.fft.next_fast_len(len(errors), real=True)
    angles = np.pi * np.arange(1, size) / size
    # By way of the changes, lest the log's end count as a step back to rest.
    changes = scipy.fft.rfft(np.diff(inputs, prepend=0.0), 2 * size)[:, 1:-1]
    input_power = np.abs(changes / angles) ** 2 / size
    noise_power = scipy.fft.dct(errors, n=size, norm="ortho")[1:] ** 2 * size / len(errors)
    starts = np.unique(np.geomspace(1, size - 1, _BANDS).astype(int)) - 1
    bins = np.diff(starts, append=len(angles))
    sums = (np.add.reduceat(each, starts, axis=-1) for each in (angles, input_power, noise_power))
    return [next(sums) / bins, bins, *sums]
