"""The part of a record that a model keeps, for its report."""

import numpy as np

from plants.record import Record
from tuner.logs.sweep import Sweep
from tuner.results.model import BadSample, Preview

PREVIEW_ROWS = 600
LISTED_BAD_SAMPLES = 500


def preview(record: Record, curves: np.ndarray, reasons: dict[str, np.ndarray]) -> Preview:
    """Return a record thinned for drawing, with its bad samples. `curves` has the model's first."""
    good = np.flatnonzero(~np.any(list(reasons.values()), axis=0))
    picks = np.linspace(0, len(good) - 1, min(len(good), PREVIEW_ROWS)).round().astype(int)
    steps = np.searchsorted(good, record.moves[:20])[:, None] + np.arange(-1, 4)
    extremes = record.output[good].argmin(), record.output[good].argmax()
    rows = good[np.union1d(np.append(picks, extremes), steps.clip(0, len(good) - 1))]
    bad = sorted(
        (row, reason)
        for reason, mask in reasons.items()
        for row in np.flatnonzero(mask)[:LISTED_BAD_SAMPLES]
    )
    return Preview(
        source=record.source,
        input_label=record.labels[0],
        output_label=record.labels[1],
        rows_kept=len(good),
        rows_left_out=len(record.time) - len(good),
        left_out=[
            BadSample(
                int(record.lines[row]),
                float(record.time[row]),
                float(record.output[row]) if record.kept[row] else None,
                reason,
            )
            for row, reason in bad
        ],
        time=_rounded(record.time[rows]),
        input=_rounded(record.input[rows]),
        output=_rounded(record.output[rows]),
        model=_rounded(curves[0, rows]),
        low=_rounded(curves[:, rows].min(axis=0)),
        high=_rounded(curves[:, rows].max(axis=0)),
    )


def nothing_in_time(sweep: Sweep) -> Preview:
    """Return a sweep's preview, which holds only the source's name, its labels and its size."""
    return Preview(sweep.source, *sweep.labels, len(sweep.frequency), 0, [], *[[0.0]] * 6)


def _rounded(series: np.ndarray) -> list[float]:
    """Round a series to a hundred-thousandth of its span, which is finer than any plot shows."""
    digits = 5 - int(np.floor(np.log10(np.ptp(series) or 1.0)))
    return [round(value, digits) for value in series.tolist()]
