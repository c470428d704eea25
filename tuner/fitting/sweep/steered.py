"""A closed loop's plant, from how its drive and its output each answer the setpoint.

Noise does not follow the setpoint, so the ratio of the two answers is unbiased whatever its
colour. A predictor has to model the noise, and a drone's vibration is more than it can.
"""

from dataclasses import replace

import numpy as np

from plants.linear import LinearPlant
from plants.logs.record import Record
from plants.logs.sweep import Sweep
from plants.structures import Structure
from tuner.fitting.fitted import Fit
from tuner.fitting.noise import roughness, sensor_step
from tuner.fitting.summary.levels import logged_move
from tuner.fitting.sweep.search import fits_to
from tuner.fitting.sweep.summary import model_of, rivals_of
from tuner.notices import note, warning
from tuner.results.model import Model, Uncertainty

_BANDS_PER_DECADE, _LEAST_LINES, _LEAST_BANDS = 14, 8, 10
_LEAST_ERROR, _MOST_ERROR = 0.02, 0.25
"""As shares of the response. No real plant is more linear than the first."""

_WIDEST = 40.0
"""From the lowest band to the highest. Far below the loop, a pilot's sticks answer the gusts."""

_CONTRADICTED = 3.0
"""A model's misses, in standard errors and beside those of the model that is fitted here."""


def steered_sweep(record: Record) -> Sweep | None:
    """Up to where the setpoint stops showing the plant. None if that leaves too little."""
    if record.setpoint is None or record.relay_period or len(record.moves) < len(record.time) / 10:
        return None
    step = float(np.median(np.diff(record.time)))
    times = np.arange(record.time[0], record.time[-1], step)
    # Rows may be up to half a step off an even grid, which must not pass for a dead time.
    signals = [
        np.interp(times, record.time[record.kept], each[record.kept])
        for each in (record.setpoint, record.input, record.output)
    ]
    edge = np.minimum(times - times[0], times[-1] - times)[1:] / (0.05 * record.duration)
    r, u, y = np.fft.rfft(np.diff(signals) * np.sin(np.pi / 2 * edge.clip(max=1)) ** 2)
    frequency = 2 * np.pi * np.fft.rfftfreq(len(times) - 1, step)
    y *= np.exp(0.5j * frequency * step)  # The tuned loop will hold its drive, half a row late.
    bands: list[tuple[float, complex, float]] = []
    start = _LEAST_LINES
    while (end := max(start + _LEAST_LINES, round(start * 10 ** (1 / _BANDS_PER_DECADE)))) < len(r):
        lines, start = slice(start, end), end
        if not (moved := np.vdot(r[lines], u[lines])):
            continue
        response, power = np.vdot(r[lines], y[lines]) / moved, np.abs(r[lines]) ** 2
        # The response is that at the frequency which the drive's answer is centred on.
        centre = (np.vdot(r[lines], (frequency * u)[lines]) / moved).real
        rest = np.sum(np.abs(y[lines] - response * u[lines]) ** 2) / (len(power) - 1)
        unsure = np.sqrt(rest * power.sum() / 2) / (abs(moved * response) + 1e-300)
        # Where the drive is mostly noise, chance alone gives the inverse of the controller.
        chance = np.sqrt(power.sum() * np.mean(np.abs(u[lines]) ** 2)) / abs(moved)
        if unsure < _MOST_ERROR and chance < 0.4:
            bands.append((np.clip(centre, *frequency[lines][[0, -1]]), response, unsure))
        elif len(bands) >= _LEAST_BANDS and frequency[start] > 1.5 * bands[-1][0]:
            break  # What passes beyond a gap does so by luck.
    bands = [band for band in bands if _WIDEST * band[0] > bands[-1][0]]
    if len(bands) < _LEAST_BANDS:
        return None
    at, response, errors = np.transpose(bands)
    return Sweep(record.source, at.real, response, [], np.hypot(errors.real, _LEAST_ERROR))


def steered_model(
    record: Record, sweep: Sweep, structure: Structure | None, doubted: Model | None = None
) -> Model:
    """A `doubted` model from the rows themselves stays, unless the sweep contradicts it."""
    fits = fits_to(sweep, structure, plain=True)
    fit, (low, high) = fits[0], sweep.frequency[[0, -1]] / 2 / np.pi
    if doubted:
        theirs, ours = (_misses(plant, sweep) for plant in (doubted.plant.linear(), fit.plant))
        if np.linalg.norm(theirs) < _CONTRADICTED * max(np.linalg.norm(ours), np.sqrt(len(ours))):
            return doubted
    plants, doubt = rivals_of(fits, sweep)
    text = (
        f"The model is fitted to how the loop answers its setpoint, from {low:.2g} to {high:.3g} "
        "Hz. Noise and vibration do not bias that."
    )
    notices = [warning("reading", each) for each in record.warnings]
    notices += [note("reading", each) for each in record.notes]
    notices.append(note("sweep", text, period=record.logged_step))
    output = record.output[record.kept]
    return model_of(
        fits,
        replace(sweep, labels=record.labels),
        plants,
        notices,
        uncertainty=doubt,
        refusal=_why_refused(fit, sweep, doubt),
        period=record.logged_step,
        noise=max(roughness(output), sensor_step(record)),
        input_range=(float(record.input.min()), float(record.input.max())),
        machine=record.machine,
        rest=(float(record.input.mean()), float(output.mean())),
        move=logged_move(record),
    )


def _why_refused(fit: Fit, sweep: Sweep, doubt: Uncertainty) -> str | None:
    assert sweep.errors is not None
    miss = np.sqrt(np.average(fit.residuals**2, weights=np.tile(sweep.errors**-2, 2)))
    if miss > 0.2:
        return (
            f"No simple model follows the loop's answer to its setpoint: the best misses it by "
            f"{100 * miss:.0f}%. The drive may saturate, or the plant may be struck or resonate. "
            "Keep the controller running, and log again with moves that stay within its limits."
        )
    if doubt.gain_percent > 60 or 2 * np.pi * doubt.frequency > sweep.frequency[-1]:
        return (
            f"The setpoint shows too little of the plant near {doubt.frequency:.2g} Hz, where the "
            "loop would cross over. Keep the controller running, and log for longer, with "
            "sharper moves of the setpoint."
        )
    return None


def _misses(plant: LinearPlant, sweep: Sweep) -> np.ndarray:
    ratios = np.array([*map(plant.response, sweep.frequency)]) / sweep.response
    return np.abs(np.log(ratios)) / sweep.errors
