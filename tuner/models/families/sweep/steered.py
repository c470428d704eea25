"""A closed loop's plant, from how its drive and its output each answer the setpoint.

Noise does not follow the setpoint, so the ratio of the two answers is unbiased whatever its
colour. That is the instrumental-variable estimate, with the setpoint as instrument. A predictor
has to model the noise, and a drone's vibration is more than it can.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plants.linear import LinearPlant
from plants.memo import remembered
from plants.record import Record
from tuner.errors import LogError
from tuner.logs.sweep import Sweep
from tuner.measuring.noise import roughness, sensor_step
from tuner.models.bad_samples import suspects
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.families.linear.family import paths_of
from tuner.models.families.sweep.family import SweepFamily, sweep_of
from tuner.models.families.sweep.search import beyond_the_sweep, fits_to
from tuner.models.family import Fit
from tuner.models.limits import BLACK_BOX
from tuner.models.proposal import Proposal
from tuner.models.request import Request
from tuner.models.summary.levels import logged_move
from tuner.models.summary.preview import nothing_in_time
from tuner.models.trust import plausible
from tuner.models.trust.validation import Validated
from tuner.notices import note, warning
from tuner.results.model import Validation

_BANDS_PER_DECADE, _LEAST_LINES, _LEAST_BANDS = 14, 8, 10
_LEAST_ERROR, _MOST_ERROR = 0.02, 0.25
"""The floor on a band's standard error, and the most with which the band is kept.

Both are shares of the response. No real plant is more linear than the first.
"""

_MOST_CHANCE = 0.4
"""The most of the drive's answer in a band, as a share, that noise alone could have made."""

_GAP = 1.5
"""The sweep ends at a gap, in which no band is usable, of this ratio of frequencies."""

_BUSY = 0.1
"""A controller's drive changes in at least this share of the rows."""

_WIDEST = 40.0
"""The largest ratio of the highest band's frequency to the lowest's.

Far below the loop, a pilot's sticks answer the gusts.
"""

_MOST_MISS = 0.2
"""The most that a model may miss by, as a share of the response, and still tell its margins."""

_EXPERIMENT = "Keep the controller running, and log for longer, with sharper moves of the setpoint."

_CONTRADICTED = 3.0
"""The factor by which a model's misses must exceed the standard errors, and the sweep fit's."""


@remembered
def _own_sweep(record: Record) -> Sweep | None:
    """Estimate the plant's frequency response, with the setpoint as instrumental variable.

    It reaches up to where the setpoint stops showing the plant. Return None if that leaves too
    little.
    """
    if (
        record.setpoint is None
        or record.relay_period
        or len(record.moves) < _BUSY * len(record.time)
    ):
        return None
    setpoint, record = record.setpoint, record.without(np.logical_or(*suspects(record)))
    step = float(np.median(np.diff(record.time)))
    times = np.arange(record.time[0], record.time[-1], step)
    # Rows may be up to half a step off an even grid, which must not pass for a dead time.
    signals = [
        np.interp(times, record.time[record.kept], each[record.kept])
        for each in (setpoint, record.input, record.output)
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
        if unsure < _MOST_ERROR and chance < _MOST_CHANCE:
            bands.append((np.clip(centre, *frequency[lines][[0, -1]]), response, unsure))
        elif len(bands) >= _LEAST_BANDS and frequency[start] > _GAP * bands[-1][0]:
            break  # What passes beyond a gap does so by luck.
    bands = [band for band in bands if _WIDEST * band[0] > bands[-1][0]]
    if len(bands) < _LEAST_BANDS:
        return None
    at, response, errors = np.transpose(bands)
    return Sweep(
        record.source, at.real, response, [], np.hypot(errors.real, _LEAST_ERROR), record.labels
    )


def _pooled_sweep(logs: list[Record]) -> Sweep | None:
    """Return one frequency response with the bands of all the logs, or None if none shows any."""
    if not (sweeps := list(filter(None, map(_own_sweep, logs)))):
        return None
    parts = np.hstack([np.array([each.frequency, each.response, each.errors]) for each in sweeps])
    frequency, response, errors = parts[:, np.argsort(parts[0].real)]
    return replace(sweeps[0], frequency=frequency.real, response=response, errors=errors.real)


def _may_steer(record: Record, request: Request) -> bool:
    return record.is_one_pair and not (request.equations or request.is_unstable)


def _vibrates(record: Record, request: Request) -> bool:
    vibrates = record.machine and record.machine.vibrates
    return bool(vibrates and _may_steer(record, request) and _own_sweep(record))


def _search(logs: list[Record], request: Request, closed: bool = True) -> list[Fit]:
    sweep = _pooled_sweep(logs)
    return fits_to(sweep, request.structure, plain=True) if sweep else []


def _contradiction(estimate: Estimate) -> Estimate | None:
    """Replace a predictor's model, if the instrumental-variable frequency response contradicts it.

    Return the estimate that is fitted to that response, or else None.
    """
    doubted, logs, request = estimate.final, estimate.logs, estimate.request
    if not (doubted.family.predicts and _may_steer(logs[0], request)) or paths_of(doubted):
        return None
    if not (fits := _search(logs, request)):
        return None
    theirs, ours = (_misses(fit.plant, sweep_of(fits[0])) for fit in (doubted, fits[0]))
    if np.linalg.norm(theirs) < _CONTRADICTED * max(np.linalg.norm(ours), np.sqrt(len(ours))):
        return None
    return Estimate.of(fits, request, logs, _describe)


def _describe(estimate: Estimate) -> Description:
    fit, logs = estimate.final, estimate.logs
    sweep, record = sweep_of(fit), next(log for log in logs if _own_sweep(log))
    (low, high), output = sweep.frequency[[0, -1]] / 2 / np.pi, record.output[record.kept]
    text = (
        f"The model is fitted to how the loop answers its setpoint, from {low:.2g} to {high:.3g} "
        "Hz. Noise and vibration do not bias that."
    )
    notices = [note("sweep", text, period=record.logged_step)]
    for log in logs:
        if not _own_sweep(log):
            text = f"The setpoint moves too little in {log.source}, so the fit leaves it out."
            notices.append(note("reading", text))
    fits, inputs = plausible.plausible_fits(estimate), np.hstack([log.input for log in logs])
    return Description(
        period=record.logged_step,
        noise=max(roughness(output), sensor_step(record)),
        input_range=(float(inputs.min()), float(inputs.max())),
        rest=(float(record.input.mean()), float(output.mean())),
        move=logged_move(record),
        machine=record.machine,
        plausible=fits,
        unseen=beyond_the_sweep(fit),
        standard=BLACK_BOX.under_feedback(),
        faults=list(_faults(fit, plausible.plants_of(fits, None))),
        experiment=_EXPERIMENT,
        notices=notices,
        validate=_validated,
        sweep=sweep,
    )


PROPOSAL = Proposal(suits=_vibrates, search=_search, describe=_describe)
CHALLENGER = _contradiction


def _faults(fit: Fit, plants: plausible.Plants) -> Iterator[str]:
    if (miss := _miss(fit)) > _MOST_MISS:
        yield (
            f"No simple model follows the loop's answer to its setpoint: the best misses it by "
            f"{100 * miss:.0f}%. The drive may saturate, or the plant may be struck or resonate. "
            "Keep the controller running, and log again with moves that stay within its limits."
        )
    crossover = plausible.uncertainty(plants, fit).frequency
    if 2 * np.pi * crossover > sweep_of(fit).frequency[-1]:
        yield (
            f"The setpoint shows too little of the plant near {crossover:.2g} Hz, where the loop "
            f"would cross over. {_EXPERIMENT}"
        )


def _validated(fit: Fit, check: Record) -> Validated:
    """Validate a fit against the frequency response that another record's setpoint reveals."""
    if not (sweep := _own_sweep(check)):
        raise LogError(
            "The setpoint moves too little in the validation record to show the plant. "
            f"{_EXPERIMENT}"
        )
    assert isinstance(fit.family, SweepFamily)
    family = replace(fit.family, sweep=sweep)
    tried = Fit(family, [family.record], fit.values)
    validation = Validation(tried.rmse, tried.fit_percent, nothing_in_time(sweep))
    if (miss := _miss(tried)) <= _MOST_MISS + _miss(fit):
        return Validated(validation)
    text = f"The model misses the validation record's answer to its setpoint by {miss:.0%}."
    notice = warning("poor-validation", text, fit_percent=tried.fit_percent)
    return Validated(validation, [notice], fails=True)


def _miss(fit: Fit) -> float:
    """The RMS of the relative errors, with each band weighed by how well it is known."""
    errors = sweep_of(fit).errors
    assert errors is not None
    return float(np.sqrt(np.average(fit.residuals**2, weights=np.tile(errors**-2, 2))))


def _misses(plant: LinearPlant, sweep: Sweep) -> np.ndarray:
    ratios = np.array([*map(plant.response, sweep.frequency)]) / sweep.response
    return np.abs(np.log(ratios)) / sweep.errors
