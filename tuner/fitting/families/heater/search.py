"""From a printer's record to the likeliest heater."""

from dataclasses import replace

import numpy as np

from plants.logs.record import Record
from tuner.fitting.families.heater.family import HeaterFamily
from tuner.fitting.families.heater.snapshots import snapshots_of
from tuner.fitting.fitted import Fit

MOST_ROWS = 3000
WANDERS = 0.0, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2
SOAK_EVIDENCE = 25.0

HOLDS = (4.0, 300.0), (2.0, 100.0), (1.4, 60.0)
"""How much of a log to use: so many times the rise, and at least so many seconds."""


def rise_of(record: Record) -> float:
    return float(np.nanmax(record.output) - record.output[record.kept][0])


def heat_up(record: Record, rises: float, seconds: float) -> Record:
    """Later on the printer prints, and its fan and filament draw heat that no row shows."""
    rows, began = slice(MOST_ROWS), record.time[record.moves[0]]
    if record.setpoint is not None:
        near = np.flatnonzero(record.output > snapshots_of(record).target - 2)
        rise = record.time[near[0]] - began if len(near) else np.inf
        end = np.searchsorted(record.time, began + max(rises * rise, seconds))
        rows = slice(min(end, MOST_ROWS))
    return record.rows(rows)


def likeliest(records: list[Record]) -> Fit:
    log = snapshots_of(max(records, key=rise_of))
    heating, loss, lag = log.first_guess
    firsts = [record.output[record.kept][0] for record in records]
    shapes = [(0.3, 1.5, 0.05), (0.1, 0.5, 1.0)]
    starts = [np.array([heating, loss, loss / 10, *lag * np.array(s), *firsts]) for s in shapes]
    plain = _refined(
        min((HeaterFamily(log, s, wander=1e-3).polish(records, s) for s in starts), key=_deviance)
    )
    soaking = [np.insert(plain.values, 6, [3 * loss, times * lag]) for times in (3, 20)]
    richer = replace(_family(plain), soaks=True)
    soaked = _refined(min((richer.polish(records, start) for start in soaking), key=_deviance))
    return soaked if _deviance(soaked) < _deviance(plain) - SOAK_EVIDENCE else plain


def _refined(fit: Fit) -> Fit:
    """With the load's wander that suits it best."""
    for _ in range(2):
        each = (replace(fit, family=replace(_family(fit), wander=wander)) for wander in WANDERS)
        fit = min(each, key=_deviance).family.polish(fit.records, fit.values)
    return fit


def _deviance(fit: Fit) -> float:
    return _family(fit).deviance(fit)


def _family(fit: Fit) -> HeaterFamily:
    assert isinstance(fit.family, HeaterFamily)
    return fit.family
