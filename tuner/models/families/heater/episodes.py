"""The parts of a printer's runs that show its heater: each change of target, and a hold after it.

The rest is a print. There the drive only answers the fan and the filament, which no row shows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plants.record import Record
from tuner.logs.printer import LEAD_ROWS, LEAST_RISE, rise_in

ARRIVED = 2.0
"""In °C. A move ends this near its target, which a slow loop may take long to reach."""

_LONGEST_EPISODE = 3000
"""In rows: enough for a bed's whole autotune."""

_MOST_ROWS = 8000
"""Of all episodes together. More would show nothing new, and only slow the fit."""

_HOLD_RISES, _LEAST_HOLD = 3.0, 240.0
"""The hold that is used lasts so many times as long as its move, and at least so many seconds."""


def rise_of(record: Record) -> float:
    """Return the record's largest rise in temperature above any earlier reading, in °C."""
    return rise_in(record.output[record.kept])


def episodes(logs: list[Record]) -> list[Record]:
    """Cut the logs into the stretches to fit: each is a heat-up with the hold after it.

    The first log's longest climb to the target that is tuned for comes first.
    """
    first, *others = logs
    own = sorted(_episodes_in(first), key=_climb_to_target, reverse=True)
    more = [*own[1:], *(each for log in others for each in _episodes_in(log))]
    used, rows = own[:1], len(own[0].time)
    for episode in more:
        if rise_of(episode) > LEAST_RISE and rows + len(episode.time) <= _MOST_ROWS:
            used.append(episode)
            rows += len(episode.time)
    return used


def _climb_to_target(episode: Record) -> tuple[bool, bool, float]:
    aimed = episode.machine.setpoint if episode.machine else None
    is_aimed = episode.setpoint is not None and aimed in episode.setpoint
    return rise_of(episode) > LEAST_RISE, is_aimed, rise_of(episode)


def _episodes_in(log: Record) -> Iterator[Record]:
    used = np.zeros(len(log.time) + 1, bool)
    for move in _moves(log):
        used[move] = True
    edges = np.flatnonzero(np.diff(used, prepend=False)).reshape(-1, 2)
    for first, end in edges.tolist() or [[0, len(log.time)]]:
        episode = log.rows(slice(first, min(end, first + _LONGEST_EPISODE)))
        if first > 0:
            before = log.input[max(first - LEAD_ROWS, 0) : first + 1]
            episode = replace(episode, input_before=float(before.mean()))
        yield episode


def _moves(log: Record) -> Iterator[slice]:
    """Yield the rows of each move to a new target, with some rows before it and its hold."""
    if log.setpoint is None:
        return
    changes = np.flatnonzero(np.diff(log.setpoint, prepend=0.0))
    for first, end in zip(changes, [*changes[1:], len(log.time)], strict=False):
        if target := log.setpoint[first]:
            there = np.flatnonzero(np.abs(log.output[first:end] - target) < ARRIVED)
            arrival = log.time[first + there[0] if len(there) else end - 1]
            hold = max(_HOLD_RISES * (arrival - log.time[first]), _LEAST_HOLD)
            yield slice(max(first - LEAD_ROWS, 0), int(np.searchsorted(log.time, arrival + hold)))
