"""Detects a time-proportioned drive: a relay that closes once in each window of fixed length."""

from typing import NamedTuple

import numpy as np

from plants.record import Record
from tuner.logs.behaviour import held

_MIN_CYCLES = 12
_MAX_CYCLES = 1000  # These fix the period well enough, and bound the search for it.


class _Rhythm(NamedTuple):
    period: float
    steadiness: float


def evident_window(record: Record) -> float | None:
    """Return the relay's window in seconds, from the log or else from its machine.

    None if it has none.
    """
    return _logged_window(record) or (record.machine.relay_period if record.machine else None)


def _logged_window(record: Record) -> float | None:
    """Return the relay's window in seconds, if the log shows that a clock times its switching."""
    on = record.input == record.input.max()
    if not (on | (record.input == record.input.min())).all() or not record.kept.any():
        return None
    found = []
    for state in (on, ~on):  # Some firmware puts the pulse at the window's end.
        edges = (np.flatnonzero(state[1:] != state[:-1]) + 1)[int(state[0]) :]
        starts, ends = edges[:-1:2][:_MAX_CYCLES], edges[1::2][:_MAX_CYCLES]
        if rhythm := _rhythm(record.time[starts], record.step):
            found.append((rhythm, starts, ends))
    if not found:
        return None
    rhythm, starts, ends = max(found, key=lambda option: option[0].steadiness)
    return rhythm.period if _proportions(record, starts, ends, rhythm.period) else None


def _rhythm(times: np.ndarray, step: float) -> _Rhythm | None:
    """Find the period on whose multiples these switching times fall, or return None.

    Some multiples may be missing, since a relay does not switch at zero or full duty.
    """
    if len(times) < _MIN_CYCLES:
        return None
    times, intervals = times - times[0], np.diff(times)
    usual = np.abs(intervals - np.quantile(intervals, 0.5, method="lower")) < 1.5 * step
    rough = intervals[usual].mean()
    if rough < 2.8 * step or usual.mean() < 0.6:
        return None
    periods = rough + step * np.linspace(-0.3, 0.3, 1201)
    beats = np.exp(2j * np.pi * times / periods[:, None]).mean(axis=1)
    best = np.abs(beats).argmax()
    cycles = times / periods[best] - np.angle(beats[best]) / (2 * np.pi)
    near = np.abs(cycles - cycles.round()) * rough < 0.7 * step + 0.05 * rough
    if near.mean() < 0.85 or abs(beats[best]) < 0.75:
        return None
    period, first = np.polyfit(cycles.round()[near], times[near], 1)
    # An edge is logged up to a row late.
    if np.mean(np.abs(times - first - period * cycles.round()) < 0.7 * step + 0.01 * rough) < 0.85:
        return None
    slack = step / np.ptp(cycles)
    roundings = (float(f"{period:.{digits}g}") for digits in range(1, 17))
    return _Rhythm(next(r for r in roundings if abs(r - period) <= slack), abs(beats[best]))


def _proportions(record: Record, starts: np.ndarray, ends: np.ndarray, period: float) -> bool:
    """Return whether pulses are time-proportioned, and not a square wave or a thermostat's."""
    widths = record.time[ends] - record.time[starts]
    widths = widths[widths < period]
    if 2 * len(widths) < len(starts):
        return False
    means = [part.mean() for part in np.array_split(widths, min(len(widths) // 3, 8))]
    change = np.ptp(means)
    if change > max(0.75 * record.step, 0.15 * period):
        return True
    if change <= record.step and abs(widths.mean() - period / 2) < 0.51 * record.step:
        return False
    # A thermostat switches at one level, whereas a window keeps time as the output travels.
    error = held(record.output) - (0 if record.setpoint is None else record.setpoint)
    ripple = (np.maximum.reduceat(error, starts) - np.minimum.reduceat(error, starts))[:-1]
    return bool(np.ptp(np.sort(error[starts])[2:-2]) > 2 * np.median(ripple))
