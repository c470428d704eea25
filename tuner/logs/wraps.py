"""Detects and unwraps outputs that wrap round, as angles and counters do."""

import math

import numpy as np

from tuner.logs.behaviour import held

_SPANS = (1.0, 2 * math.pi, 360.0, *(2.0**bits for bits in range(8, 33)))
_SLACK = 0.003  # Of the span: 2π may be logged as 6.3.
_NEIGHBOURS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_SPIKE_ROWS = 8


def evident_span(output: np.ndarray) -> float | None:
    """Return the span at which the output wraps round, such as 360, or None if it does not.

    A span is accepted if unwrapping by it turns the output's jumps into ordinary motion.
    """
    values = output[np.isfinite(output)]
    if len(values) < 10:
        return None
    jumps = np.abs(np.diff(values))
    jumps = jumps[jumps > min(_SPANS) / 2]
    # Small counters hold whole numbers, unlike a hot end that nears 256 °C.
    whole = not (values[:: len(values) // 1000 + 1] % 1).any()
    misfits = {
        span: _misfit(values, span)
        for span in _SPANS
        if (whole or span not in (256, 512, 1024))
        and ((jumps > span / 2) & (jumps < span * (1 + _SLACK))).any()
    }
    return min((s for s in misfits if misfits[s] < math.inf), key=misfits.__getitem__, default=None)


def unwrapped(output: np.ndarray, span: float) -> np.ndarray:
    """Make a wrapping output continuous, from the turn on which it starts. Spikes add no turns."""
    known = np.isfinite(output)
    if not known.any():
        return output
    values = output[known]
    inside = _in_range(values, span)
    inside = np.ones(len(values), bool) if inside is None else inside
    sound = np.flatnonzero(inside)[~_spikes(values[inside], span)]
    path, turns = np.full((2, len(values)), np.nan)
    path[sound] = np.unwrap(values[sound], period=span)
    turns[inside] = np.round((held(path) - values) / span)[inside]
    turns = held(turns)
    result = output.copy()
    result[known] += span * (turns - np.quantile(turns[:5], 0.5, method="lower"))
    return result


def matched(setpoint: np.ndarray, output: np.ndarray, span: float) -> np.ndarray:
    """Shift the setpoint by whole turns, to lie on the same turns as the unwrapped output."""
    turns = np.round((held(output) - setpoint) / span)
    inside = _in_range(setpoint, span)
    if inside is None or not inside.all():  # It counts whole turns itself.
        return setpoint + span * np.round(np.median(turns))
    # The output has had longest to reach each level by that level's last row.
    last = np.flatnonzero(np.diff(setpoint, append=np.inf))
    return setpoint + span * np.repeat(turns[last], np.diff(last, prepend=-1))


def _misfit(values: np.ndarray, span: float) -> float:
    """Score a span by how much the steps at its wraps differ from the steps beside them.

    The score is infinite if the output does not wrap at this span.
    """
    inside = _in_range(values, span)
    if inside is None:
        return math.inf
    values = values[inside]
    values = values[~_spikes(values, span)]
    crosses, steps = np.abs(np.diff(values)) > span / 2, _shortest(np.diff(values), span)
    seams = np.flatnonzero(crosses)
    if len(seams) == 0 or crosses.all():
        return math.inf
    # A relay or a quick plant jumps from end to end, and "unwrapped" would go nowhere.
    travels = np.ptp(np.cumsum(steps)) > 2.5 * np.abs(steps).max()
    smooth = np.count_nonzero(np.abs(np.diff(steps)) > span / 4) <= 0.2 * len(seams)
    beside = _beside(np.where(crosses, 0, steps), seams)
    ordinary = np.abs(steps[seams]) <= 2.5 * np.abs(beside).max(axis=1) + _noise(steps[~crosses])
    if not (travels and smooth and ordinary.mean() >= 0.9):
        return math.inf
    return float(np.abs(steps[seams] - beside.mean(axis=1)).mean())


def _in_range(values: np.ndarray, span: float) -> np.ndarray | None:
    """Mark the values within the span's unsigned or signed range.

    None if over a few lie outside.
    """
    ranges = [np.abs(values - middle) <= span * (0.5 + _SLACK) for middle in (span / 2, 0)]
    inside = max(ranges, key=np.count_nonzero)
    return inside if inside.mean() > 0.95 else None


def _spikes(values: np.ndarray, span: float) -> np.ndarray:
    """Mark the rows that leap off the path and back, which unwrapping could take for a turn."""
    steps = _shortest(np.diff(values), span)
    noise = _noise(steps)
    leaps = np.flatnonzero(np.abs(steps) > min(noise, span / 8))
    beside = _beside(steps, leaps)
    trend = np.median(beside, axis=1)
    scatter = np.median(np.abs(beside - trend[:, None]), axis=1)
    excess = np.abs(steps[leaps] - trend)
    wild = excess > np.minimum(6 * scatter + noise, span / 8)
    leaps, trend, excess = leaps[wild], trend[wild], excess[wild]
    out, back = leaps[:-1], leaps[1:]
    missed = _shortest(values[back + 1] - values[out] - trend[:-1] * (back + 1 - out), span)
    returns = (back - out <= _SPIKE_ROWS) & (np.abs(missed) < excess[:-1] / 2)
    marks = np.zeros(len(values), int)
    marks[out[returns] + 1] += 1
    marks[back[returns] + 1] -= 1
    return np.cumsum(marks) > 0


def _shortest(steps: np.ndarray, span: float) -> np.ndarray:
    return steps - span * np.round(steps / span)


def _beside(steps: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.pad(steps, 4)[rows[:, None] + 4 + _NEIGHBOURS]


def _noise(steps: np.ndarray) -> float:
    """The largest step that noise, or one count of the sensor, would explain."""
    sizes = np.abs(steps[steps != 0])
    if len(sizes) < 2:
        return 0.0
    return float(max(3 * np.median(np.abs(np.diff(steps))), 1.5 * sizes.min()))
