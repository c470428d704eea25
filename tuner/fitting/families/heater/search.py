"""From a printer's record to the likeliest heater."""

from dataclasses import replace

import numpy as np

from plants.logs.record import Record
from tuner.fitting.families.heater.family import Heater, HeaterFamily, heater_family
from tuner.fitting.families.heater.snapshots import snapshots_of
from tuner.fitting.fitted import Fit
from tuner.fitting.limits import EVIDENCE

MOST_ROWS = 3000
"""Enough for a bed's whole autotune. What follows in a longer log is a print."""

WANDERS = 0.0, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2
"""The loads that are tried, from none to a strong draught. The search begins with the fourth."""

SOAK_EVIDENCE = 25.0
"""The deviance that a second mass must save: more than radiation, as its time is searched too."""

USUAL_RADIATION = 5e-4
"""In 1/s: that of a light hot end, of 10 J/K, with 8 cm² of black surface. More needs evidence."""

HOLDS = (4.0, 300.0), (2.0, 100.0), (1.4, 60.0)
"""How much of a log to use: so many times the rise, and at least so many seconds."""

_ARRIVED = 2.0
"""In °C. The rise ends this near the target, which a slow loop may take long to reach."""

_LAG_SHARES = (0.3, 1.5, 0.05), (0.1, 0.5, 1.0)
"""Starts for the two lags and the dead time, in first guesses: mostly lag, or mostly dead time."""

_SOAK_TIMES = 3, 20
"""Starts for a second mass's time, in first guesses of the lag."""


def rise_of(record: Record) -> float:
    """How far the temperature got above its first reading."""
    return float(np.nanmax(record.output) - record.output[record.kept][0])


def heat_up(record: Record, rises: float, seconds: float) -> Record:
    """The rows of the rise and of a hold after it.

    Later on the printer prints, and its fan and filament draw heat that no row shows.
    """
    rows, began = slice(MOST_ROWS), record.time[record.moves[0]]
    if record.setpoint is not None:
        near = np.flatnonzero(record.output > snapshots_of(record).target - _ARRIVED)
        rise = record.time[near[0]] - began if len(near) else np.inf
        end = np.searchsorted(record.time, began + max(rises * rise, seconds))
        rows = slice(min(end, MOST_ROWS))
    return record.rows(rows)


def likeliest(records: list[Record]) -> Fit:
    """The best heater. A second mass, or unusual radiation, must pass a likelihood-ratio test.

    One heat-up hardly shows how the losses split, so free radiation may fit the errors in the
    logged drive, and move the gain by a quarter. Yet every real heater radiates a little, and
    leaving that out would bias its lags.
    """
    log = snapshots_of(max(records, key=rise_of))
    heating, loss, lag = log.first_guess
    firsts = np.array([record.output[record.kept][0] for record in records])
    starts = [Heater(heating, loss, *lag * np.array(shares)) for shares in _LAG_SHARES]
    families = [HeaterFamily(log, start, wander=WANDERS[3]) for start in starts]
    plain = _refined([f.polish(records, f.values_of(f.assumed, firsts)) for f in families])
    radiating = with_radiation(plain)
    soaked = _with_soak(radiating)
    if _deviance(soaked) < _deviance(radiating) - SOAK_EVIDENCE:
        without = replace(heater_family(soaked), radiates=False)
        plain, radiating = _refined([_polished_as(without, soaked)]), soaked
    is_usual = radiating.parameters["radiation"] <= USUAL_RADIATION
    is_shown = _deviance(radiating) < _deviance(plain) - EVIDENCE
    return radiating if is_usual or is_shown else plain


def with_radiation(fit: Fit) -> Fit:
    """The best heater near this one, with its losses free to split."""
    family = heater_family(fit)
    if family.radiates:
        return fit
    return _refined([_polished_as(replace(family, radiates=True), fit)])


def _with_soak(fit: Fit) -> Fit:
    family = replace(heater_family(fit), soaks=True)
    soak, lag = family.usual.soak, family.usual.slow_lag
    return _refined(
        [_polished_as(family, fit, soak=soak, soak_time=times * lag) for times in _SOAK_TIMES]
    )


def _polished_as(family: HeaterFamily, fit: Fit, **changes: float) -> Fit:
    """A fit of another family, which starts from this one's heater with these changes."""
    start = heater_family(fit).heater(fit.values)._replace(**changes)
    return family.polish(fit.records, family.values_of(start, fit.values[fit.family.shared :]))


def _refined(fits: list[Fit]) -> Fit:
    """The likeliest of these, with the load's wander that suits it best."""
    fit = min(fits, key=_deviance)
    for _ in range(2):
        each = (replace(fit, family=replace(heater_family(fit), wander=w)) for w in WANDERS)
        fit = min(each, key=_deviance).family.polish(fit.records, fit.values)
    return fit


def _deviance(fit: Fit) -> float:
    return heater_family(fit).deviance(fit)
