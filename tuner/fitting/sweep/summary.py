"""A sweep as a model, or the reason why it cannot give one."""

import math
from dataclasses import replace

import numpy as np

from plants.logs.sweep import Sweep
from plants.structures import Structure
from tuner.fitting.crossover import band, resonances
from tuner.fitting.fitted import Fit
from tuner.fitting.sweep.search import fits_to
from tuner.fitting.trust import plausible
from tuner.notices import note, told, warning, worded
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
    fit, *others = fits_to(frequency, response, structure)
    plant, top = fit.plant, frequency[-1]
    edges = plausible.edges(fit, np.append(band(plant, fit.step), resonances(plant)))
    plants = {name: edge.plant for name, edge in edges}
    doubt = plausible.uncertainty(plants, fit)
    plants["more lag beyond the sweep"] = replace(plant, delay=plant.delay + _UNSEEN_LAG / top)
    refusal = _why_refused(fit, doubt, top)
    period = _round_down(fit.step)
    text = (
        f"A frequency response states no period and no limits. Its highest frequency suggests "
        f"{period:g} s; give yours with --period and --limits."
    )
    notices = [warning("refused", refusal)] if refusal else []
    notices += [note("reading", each) for sweep in sweeps for each in sweep.notes]
    shown = (
        frequency / 2 / np.pi,
        np.abs(response),
        np.angle(response, deg=True),
        np.ones(len(frequency)),
    )
    best = {each.family.name: each for each in (*reversed(others), fit)}.values()
    return Model(
        structure=fit.family.name,
        parameters=fit.parameters,
        intervals=plausible.intervals(fit),
        rmse=fit.rmse,
        fit_percent=fit.fit_percent,
        **told(*notices, note("sweep", text, period=period)),
        refusal=refusal and worded(refusal),
        period=period,
        noise=0.0,
        input_range=(0.0, 0.0),
        input_assumed=False,
        candidates=[
            Candidate(each.family.name, each.rmse, each.fit_percent)
            for each in sorted(best, key=lambda each: each.rmse)
        ],
        plant=StoredPlant.of(fit.family.name, plant),
        rivals=[StoredPlant.of(*pair) for pair in plausible.worst(plants, fit).items()],
        uncertainty=doubt,
        frequency_response=FrequencyResponse(*(series.tolist() for series in shown)),
        validation=None,
        # There is nothing to draw in time.
        records=[Preview(sweeps[0].source, "input", "output", len(frequency), 0, [], *[[0.0]] * 6)],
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
