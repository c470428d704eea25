"""A sweep as a model, or the reason why it cannot give one."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from plants.logs.sweep import Sweep
from plants.structures import Structure
from tuner.fitting.crossover import band, resonances
from tuner.fitting.fitted import Fit
from tuner.fitting.sweep.search import fits_to
from tuner.fitting.trust import plausible
from tuner.notices import Notice, note, told, warning, worded
from tuner.results.model import Candidate, FrequencyResponse, Model, Preview, Uncertainty
from tuner.results.plant import StoredPlant

_MOST_POINTS = 1000
_UNSEEN_LAG = 0.2
"""The radians by which a plant may lag more than its model, at the end of the sweep."""


def sweep_model(sweeps: list[Sweep], structure: Structure | None) -> Model:
    frequency, first = np.unique(np.hstack([s.frequency for s in sweeps]), return_index=True)
    response = np.hstack([sweep.response for sweep in sweeps])[first]
    if len(frequency) > _MOST_POINTS:  # Evenly by ratio, as a loop weighs them.
        wanted = np.geomspace(frequency[0], frequency[-1], _MOST_POINTS)
        rows = np.unique(np.searchsorted(frequency, wanted).clip(max=len(frequency) - 1))
        frequency, response = frequency[rows], response[rows]
    sweep = Sweep(sweeps[0].source, frequency, response, [])
    fits = fits_to(sweep, structure)
    plants, doubt = rivals_of(fits, sweep)
    period = _round_down(fits[0].step)
    text = (
        f"A frequency response states no period and no limits. Its highest frequency suggests "
        f"{period:g} s; give yours with --period and --limits."
    )
    notices = [note("reading", each) for sweep in sweeps for each in sweep.notes]
    return model_of(
        fits,
        sweep,
        plants,
        [*notices, note("sweep", text, period=period)],
        uncertainty=doubt,
        refusal=_why_refused(fits[0], doubt, frequency[-1]),
        period=period,
        noise=0.0,
        input_range=(0.0, 0.0),
    )


def rivals_of(fits: list[Fit], sweep: Sweep) -> tuple[plausible.Plants, Uncertainty]:
    """The plausible plants beside the first fit's, and how far the measured ones stray."""
    fit, plant = fits[0], fits[0].plant
    edges = plausible.edges(fit, np.append(band(plant, fit.step), resonances(plant)))
    plants = {name: edge.plant for name, edge in edges}
    doubt, later = plausible.uncertainty(plants, fit), _UNSEEN_LAG / sweep.frequency[-1]
    return plants | {"more lag beyond the sweep": replace(plant, delay=plant.delay + later)}, doubt


def model_of(
    fits: list[Fit],
    sweep: Sweep,
    plants: plausible.Plants,
    notices: list[Notice],
    refusal: str | None,
    **known: Any,
) -> Model:
    """`known` are the fields that depend on where the sweep came from."""
    fit, response, count = fits[0], sweep.response, len(sweep.frequency)
    # The coherence of one line that would give these errors.
    coherence = np.ones(count) if sweep.errors is None else 1 / (1 + 2 * sweep.errors**2)
    shown = sweep.frequency / 2 / np.pi, np.abs(response), np.angle(response, deg=True), coherence
    best = {each.family.name: each for each in reversed(fits)}.values()
    return Model(
        structure=fit.family.name,
        parameters=fit.parameters,
        intervals=plausible.intervals(fit),
        rmse=fit.rmse,
        fit_percent=fit.fit_percent,
        **told(*[warning("refused", refusal)] if refusal else [], *notices),
        refusal=refusal and worded(refusal),
        input_assumed=False,
        candidates=[
            Candidate(each.family.name, each.rmse, each.fit_percent)
            for each in sorted(best, key=lambda each: each.rmse)
        ],
        plant=StoredPlant.of(fit.family.name, fit.plant),
        rivals=[StoredPlant.of(*pair) for pair in plausible.worst(plants, fit).items()],
        frequency_response=FrequencyResponse(*(series.tolist() for series in shown)),
        validation=None,
        # There is nothing to draw in time.
        records=[Preview(sweep.source, *sweep.labels, count, 0, [], *[[0.0]] * 6)],
        **known,
    )


def _why_refused(fit: Fit, doubt: Uncertainty, top: float) -> str | None:
    if fit.rmse > 0.3:
        return (
            f"No stable model follows the table: the best misses it by {8.686 * fit.rmse:.1f} dB "
            f"or {math.degrees(fit.rmse):.0f}°. Check its units, and that a lag is a negative "
            "phase. Then sweep again with more averaging."
        )
    plant = fit.plant
    if plant.delay * top < 0.02 and abs(np.angle(plant.response(top) / plant.gain)) < np.pi / 4:
        return (
            f"The sweep ends at {top / 2 / np.pi:.3g} Hz, before the plant begins to lag. Sweep on "
            "until the phase nears -180°."
        )
    if doubt.gain_percent > 100 or doubt.phase_degrees > 60:
        return (
            f"The table shows too little of the plant near {doubt.frequency:.2g} Hz, where the "
            "loop would cross over. Sweep from a tenth of that to ten times it."
        )
    return None


def _round_down(value: float) -> float:
    exponent = math.floor(math.log10(value))
    return float(f"{max(d for d in (1, 2, 5) if d <= 1.001 * value / 10**exponent)}e{exponent}")
