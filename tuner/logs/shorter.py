"""Shortens a long record, so that a fit on it is quick."""

import math
from dataclasses import replace

import numpy as np

from plants.memo import remembered
from plants.record import Record

_SPARSE = 0.6
"""With outputs in a smaller share of the rows, skipping rows evenly could miss them all."""


@remembered
def thinned(record: Record, samples: int) -> Record:
    """Thin a record to about `samples` outputs, keeping the input's changes."""
    count = len(record.time)
    if count <= 2 * samples:
        return record
    stride = count // samples
    if len(record.moves) > 4 * samples:
        starts = np.arange(0, count, stride)
        sizes = np.diff(starts, append=count)
        means = np.add.reduceat(record.input, starts) / sizes
        if means.var() < 0.7 * record.input.var():  # A fast input: part of the log shows it all.
            first = max(int(record.moves[0]) - samples // 10, 0)
            return record.rows(slice(first, first + 2 * samples))
        record = replace(record, input=np.repeat(means, sizes))
    known = np.flatnonzero(record.kept)
    # A quick response is over within a stride, so the rows just after a step are kept too.
    soon = (record.moves[:10, None] + np.geomspace(1, 2 * stride, 12).astype(int)).ravel()
    wanted = np.zeros(count, bool)
    wanted[known[:: max(len(known) // samples, 1)]] = wanted[soon[soon < count]] = True
    steps = [np.flatnonzero(np.diff(other.values)) + 1 for other in record.others]
    turns = np.concatenate([[0], record.moves, *(rows for rows in steps if len(rows) < samples)])
    return record.without(~wanted).rows(np.union1d(np.flatnonzero(wanted), turns))


@remembered
def condensed(record: Record, rows: int) -> Record:
    """Shorten a record to about `rows` evenly spaced rows, as a one-step predictor needs them.

    It is decimated for as long as the output stays smooth. If it is still too long, the stretch in
    which the output bends most is kept.
    """
    if len(record.time) > rows and record.kept.mean() < _SPARSE:
        record = _only_readings(record)
    stride = 1
    while len(record.time) > rows * stride and _is_smooth(record, 2 * stride):
        stride *= 2
    if stride > 1:
        record = _decimated(record, stride)
    if len(record.time) <= rows:
        return record
    known = np.flatnonzero(record.kept)
    output = np.interp(np.arange(len(record.time)), known, record.output[known])
    lag = max(rows // 100, 1)
    bends = np.cumsum(np.convolve(output, _second_difference(lag), "valid") ** 2)
    lead = rows // 5  # The cause comes before the bend.
    first = int(np.argmax(bends[rows - lead :] - bends[: lead - rows])) - lead
    part = record.rows(slice(max(first, 0), max(first, 0) + rows))
    if first > 0:
        part = replace(part, input_before=None)
    return part if len(part.moves) and part.kept.sum() > rows // 4 else record


def _only_readings(record: Record) -> Record:
    """Keep only the rows that have an output, each with the inputs averaged up to the next."""
    known = np.flatnonzero(record.kept)
    lengths, short = np.diff(known, append=len(record.time)), record.rows(known)
    stride = int(np.median(lengths))

    def means(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, known) / lengths

    return replace(
        short,
        input=means(record.input),
        step=stride * record.step,
        stride=stride * record.stride,
        input_before=record.resting_input if record.moves[0] < known[1] else record.input_before,
        others=tuple(other._replace(values=means(other.values)) for other in record.others),
    )


def _second_difference(lag: int) -> np.ndarray:
    weights = np.zeros(2 * lag + 1)
    weights[::lag] = 1, -2, 1
    return weights


def _is_smooth(record: Record, stride: int) -> bool:
    """Return whether the output's means over `stride` rows bend no more than its noise."""
    output = record.output[record.kept]
    bends = np.diff(_means(output, stride), 3)
    if len(bends) < 20:
        return False
    noise = max(np.diff(output, 3).std(), 1e-3 * np.ptp(output))
    return bool(np.abs(bends).max() < 5 * noise and bends.std() < 1.5 * noise / math.sqrt(stride))


def _decimated(record: Record, stride: int) -> Record:
    """Keep one row in every `stride`, with the inputs averaged over each block.

    Outputs are not averaged: under feedback, the two means would share noise.
    """
    short = record.rows(slice(0, len(record.time) // stride * stride, stride))
    return replace(
        short,
        input=_means(record.input, stride),
        step=stride * record.step,
        stride=stride * record.stride,
        input_before=record.resting_input if record.moves[0] < stride else record.input_before,
        others=tuple(
            other._replace(values=_means(other.values, stride)) for other in record.others
        ),
    )


def _means(values: np.ndarray, stride: int) -> np.ndarray:
    return values[: len(values) // stride * stride].reshape(-1, stride).mean(axis=1)
