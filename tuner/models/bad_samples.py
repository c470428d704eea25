"""Spikes and sensor error codes. The data names suspects, and a model fitted without them judges.

A sharp but real response looks like a spike until a model explains it.
"""

import numpy as np
from scipy.ndimage import median_filter

from plants.memo import remembered
from plants.record import Record
from tuner.measuring.noise import roughness, sensor_step
from tuner.models.family import Fit

_WINDOW = 7
"""The running median's width in rows, which sees through up to three bad samples in a row."""

_SIGMAS = 6
"""The threshold for a spike, in standard deviations of the noise.

Normal noise strays this far less than once in a hundred million rows.
"""

_PINNED_ROWS, _FREE_ROWS = 10, 20
"""Sensor saturation must last over `_PINNED_ROWS` in a row, and leave over `_FREE_ROWS` free."""

_NOISE_STEPS, _NOISE_SPAN, _NOISY_SHARE = 2.5, 5e-4, 0.04
"""The test for noise.

SensorRows are noisy if over `_NOISY_SHARE` of them zigzag by more than both `_NOISE_STEPS` sensor
steps and `_NOISE_SPAN` of the span. A coarse sensor's flicker and the response's own bend stay
below that.
"""

_HELD_ROWS, _MOVES_ON = 3, 0.05
"""The test for a saturated sensor.

A reading is pinned if it holds for `_HELD_ROWS` while the model moves `_MOVES_ON` of the span.
"""

_LEAP = 10
"""The multiple of the usual change that is a leap, and of a level's usual length that is frozen."""

_FAR_SHARE, _FAR_STEPS, _OTHER_LEVELS = 0.25, 20, 10
"""The test for a frequent error code.

It lies over `_FAR_SHARE` of the other readings' range from them, and over `_FAR_STEPS` of their
steps. It takes more than `_OTHER_LEVELS` other levels to tell.
"""

_SAME_INPUT_ROWS, _AT_REST = 5, 0.7
"""The test for a plant at rest.

A stuck value is the plant at rest, and no error code, if it shows in `_AT_REST` of the rows that
have the same input, and those number at least `_SAME_INPUT_ROWS`.
"""

_MOST_BAD = 0.5
"""If a greater share of the rows is stuck, that is the signal and no fault."""

REPEATED = "repeats of a held reading"
RANGE_END = "end of the sensor's range"


@remembered
def suspects(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Two masks over the rows: stuck values, and spikes."""
    rows = np.flatnonzero(record.kept)
    output = record.output[rows]
    stuck, spikes = np.zeros((2, len(record.time)), bool)
    stuck[rows] = _stuck(output, record.input[rows], _threshold(record, output))
    rows = rows[~stuck[rows]]
    output = record.output[rows]
    deviation = np.abs(output - _running_median(output))
    typical = _SIGMAS * np.quantile(deviation, 0.75)  # A lively signal strays all the time.
    spikes[rows] = deviation > max(_threshold(record, output), typical)
    if record.moves[0] < _WINDOW // 2:
        spikes[: record.moves[0] + 1] = False  # Too short a baseline to tell from a spike.
    if np.ptp(record.output[record.kept & ~stuck & ~spikes]) == 0:
        stuck[:] = spikes[:] = False  # They are the only response that there is.
    return stuck, spikes


def cleaned_output(record: Record) -> np.ndarray:
    """The output at every row, drawn straight across missing and suspect samples."""
    good = np.flatnonzero(record.kept & ~np.logical_or(*suspects(record)))
    return np.interp(np.arange(len(record.time)), good, record.output[good])


def unexplained(
    record: Record, curve: np.ndarray, suspected: np.ndarray, error: float
) -> np.ndarray:
    """Return a mask of the suspect samples that a model's `curve` does not explain.

    They lie far from it, given its usual `error`, and unlike the rows around them.
    """
    good = record.kept & ~suspected
    residuals, rows = record.output - curve, np.arange(len(curve))
    around = np.interp(rows, rows[good], _running_median(residuals[good]))
    threshold = max(_threshold(record, record.output[good]), 3 * error)
    return suspected & (np.minimum(np.abs(residuals), np.abs(residuals - around)) > threshold)


def reasons(record: Record, bad: np.ndarray, stuck: np.ndarray) -> dict[str, np.ndarray]:
    """Return masks of the rows that are left out, by reason: missing, error code or spike."""
    return {"missing": ~record.kept, "error code": bad & stuck, "spike": bad & ~stuck}


def clipped(record: Record) -> np.ndarray:
    """The rows at an end of the sensor's range: a round extreme, at which its noise stops."""
    rows, output = np.zeros(len(record.time), bool), record.output[record.kept]
    for limit in (output.min(), output.max()):
        pinned = output == limit
        edges = np.flatnonzero(np.diff(pinned, prepend=False, append=False))
        is_round = float(f"{limit:.3g}") == limit or np.log2(abs(limit) + 1).is_integer()
        # A motor that stands still reads exactly 0.
        at_rest = limit == 0 and pinned[0]
        if (
            np.diff(edges)[::2].max() > _PINNED_ROWS
            and is_round
            and not at_rest
            and (~pinned).sum() > _FREE_ROWS
        ):
            bends = np.diff(output[~pinned], 2)
            large = np.abs(bends[1:]) > max(
                _NOISE_STEPS * sensor_step(record), _NOISE_SPAN * record.output_span
            )
            rows |= (record.output == limit) & (
                np.mean(large & (bends[1:] * bends[:-1] < 0)) > _NOISY_SHARE
            )
    return rows


def pinned_levels(fit: Fit) -> list[float]:
    """Return where the sensor saturates: extremes that the output holds while the model moves."""
    if fit.plant.integrators:  # An axis that friction holds sits still too.
        return []
    levels = []
    for record, curve in zip(fit.records, fit.curves, strict=True):
        output, model = record.output[record.kept], curve[record.kept]
        for limit in {output.max(), output.min()} - {output[0]}:
            pinned = output == limit
            held = pinned[2:] & pinned[1:-1] & pinned[:-2]
            least = max(_MOVES_ON * record.output_span, 4 * sensor_step(record))
            held &= record.input[record.kept][1:-1] != 0  # With no drive, a motor just stops.
            if held.sum() >= _HELD_ROWS and np.ptp(model[1:-1][held]) > least:
                levels.append(float(limit))
    return levels


def _running_median(series: np.ndarray) -> np.ndarray:
    return median_filter(series, _WINDOW, mode="mirror")


def _threshold(record: Record, output: np.ndarray) -> float:
    span = np.ptp(np.quantile(output, [0.2, 0.8]))
    return max(_SIGMAS * roughness(output), 3 * sensor_step(record), 0.02 * span)


def _stuck(output: np.ndarray, drive: np.ndarray, threshold: float) -> np.ndarray:
    """Return a mask of error codes and frozen readings.

    These are runs of one value, reached or left by a leap, that the input does not account for.
    """
    starts = np.flatnonzero(np.diff(output, prepend=np.nan))
    values, lengths = output[starts], np.diff(starts, append=len(output))
    stuck = np.zeros(len(output), bool)
    if len(values) < 3:
        return stuck
    leaps = np.diff(values)
    leap = max(threshold, _LEAP * np.median(np.abs(leaps)))
    into, out_of = np.append(-leaps[0], leaps), np.append(leaps, -leaps[-1])
    islands = (np.minimum(np.abs(into), np.abs(out_of)) > leap) & (into * out_of < 0)
    # A sensor that freezes holds its last value, and leaps only as it wakes.
    islands[1:-1] |= ((lengths > _LEAP * np.median(lengths)) & (np.abs(out_of) > leap))[1:-1]
    # A code that comes often makes leaps the rule. It still lies far from every other value.
    levels = np.unique(values)
    for far, gap, rest in (
        (0, levels[1] - levels[0], levels[1:]),
        (-1, levels[-1] - levels[-2], levels[:-1]),
    ):
        if len(rest) > _OTHER_LEVELS and gap > max(
            _FAR_SHARE * np.ptp(rest), _FAR_STEPS * np.median(np.diff(rest))
        ):
            islands |= values == levels[far]
    repeated = np.unique(values[islands], return_counts=True)
    codes = np.union1d(values[islands & (lengths > 1)], repeated[0][repeated[1] > 1])
    for code in codes[:20]:
        rows = np.repeat(islands & (values == code), lengths)
        # A quick plant at rest also holds one value, but does so whenever the input is the same.
        same_input = drive == np.quantile(drive[rows], 0.5, method="lower")
        if same_input.sum() < _SAME_INPUT_ROWS or rows[same_input].mean() < _AT_REST:
            stuck |= rows
    return stuck if stuck.mean() < _MOST_BAD else np.zeros(len(output), bool)
