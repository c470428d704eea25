"""A table of frequency response, which has no rows in time to clean."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from firmware_bridge.messages import option
from tuner.logs.sweep import Sweep
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.families.sweep.family import sweep_of
from tuner.models.families.sweep.search import beyond_the_sweep, fits_to
from tuner.models.family import Fit
from tuner.models.request import Request
from tuner.models.trust.plausible import plausible_fits
from tuner.notices import note

_MOST_POINTS = 1000

_MOST_MISS = 0.3
"""The most, in nepers or radians, that a model may miss the table by and still tell margins."""

_LEAST_LAG, _LEAST_DELAY = np.pi / 4, 0.02
"""The least phase lag, in all and from dead time, in radians at the end of the sweep.

With less of both, the plant has not begun to lag.
"""

_EXPERIMENT = "Sweep from a tenth of the loop's crossover to ten times it, with more averaging."


def table_estimate(sweeps: list[Sweep], request: Request) -> Estimate:
    frequency, first = np.unique(np.hstack([s.frequency for s in sweeps]), return_index=True)
    response = np.hstack([sweep.response for sweep in sweeps])[first]
    if len(frequency) > _MOST_POINTS:  # Evenly by ratio, as a loop weighs them.
        wanted = np.geomspace(frequency[0], frequency[-1], _MOST_POINTS)
        rows = np.unique(np.searchsorted(frequency, wanted).clip(max=len(frequency) - 1))
        frequency, response = frequency[rows], response[rows]
    fits = fits_to(Sweep(sweeps[0].source, frequency, response, []), request.structure)
    notes = [text for sweep in sweeps for text in sweep.notes]
    records = [replace(fits[0].records[0], notes=notes)]
    return Estimate.of(fits, request, records, _describe)


def _describe(estimate: Estimate) -> Description:
    fit = estimate.final
    period = _round_down(fit.step)
    text = (
        "A frequency response states no period and no limits. Its highest frequency suggests "
        f"{period:g} s; give yours with {option('period')} and {option('limits')}."
    )
    return Description(
        period=period,
        noise=0.0,
        input_range=(0.0, 0.0),
        plausible=plausible_fits(estimate),
        unseen=beyond_the_sweep(fit),
        faults=list(_faults(fit)),
        experiment=_EXPERIMENT,
        notices=[note("sweep", text, period=period)],
        sweep=sweep_of(fit),
    )


def _faults(fit: Fit) -> Iterator[str]:
    if fit.rmse > _MOST_MISS:
        yield (
            f"No stable model follows the table: the best misses it by {8.686 * fit.rmse:.1f} dB "
            f"or {math.degrees(fit.rmse):.0f}°. Check its units, and that a lag is a negative "
            "phase. Then sweep again with more averaging."
        )
    plant, top = fit.plant, sweep_of(fit).frequency[-1]
    lag = abs(np.angle(plant.response(top) / plant.gain))
    if plant.delay * top < _LEAST_DELAY and lag < _LEAST_LAG:
        yield (
            f"The sweep ends at {top / 2 / np.pi:.3g} Hz, before the plant begins to lag. Sweep on "
            "until the phase nears -180°."
        )


def _round_down(value: float) -> float:
    exponent = math.floor(math.log10(value))
    return float(f"{max(d for d in (1, 2, 5) if d <= 1.001 * value / 10**exponent)}e{exponent}")
