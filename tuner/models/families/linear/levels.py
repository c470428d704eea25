"""Whether a linear model's gain changes with the input's level."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from plants.memo import remembered
from tuner.models.family import Fit
from tuner.models.spectrum import Spectrum

_NARROWEST = 0.1
"""The narrowest band of the input, as a share of its range. A narrower one shows only noise."""

_MARGINS, _MATTERS = 1.5, 0.2
"""Gains differ if they are so many margins of error apart, and this share of the largest."""

_REVERSED = 0.1
"""A band whose gain is reversed by this share of the largest stands in for something else."""


@remembered
def gains_by_level(fit: Fit) -> list[tuple[float, float, float]]:
    """Return the gain in each band of the input, over the model's, with the band's two ends.

    The list is empty unless the gains clearly differ.
    """
    levels = np.unique(np.concatenate([[*r.input[r.moves], r.resting_input] for r in fit.records]))
    knots = np.unique(np.quantile(levels, [0, 1 / 3, 2 / 3, 1], method="nearest"))
    knots = knots[np.append(True, np.diff(knots) > _NARROWEST * np.ptp(knots))]
    knots[-1] = levels[-1]
    if len(knots) < 3:
        return []

    def response(low: float, high: float) -> np.ndarray:
        clipped = [
            replace(
                r, input=r.input.clip(low, high), input_before=min(max(r.resting_input, low), high)
            )
            for r in fit.records
        ]
        return fit.on(clipped).predicted

    bands = np.array([response(low, high) - response(low, low) for low, high in pairwise(knots)])
    columns = np.vstack([fit.weighted(bands), fit.slopes[:, 1:].T]).T
    sizes = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
    changes = np.linalg.lstsq(columns / sizes, fit.errors, rcond=1e-6)[0] / sizes
    gains, unit = 1 + changes[: len(bands)], np.eye(len(changes))
    margin = Spectrum(fit.errors - columns @ changes, columns).margin(
        unit[gains.argmax()] - unit[gains.argmin()]
    )
    differ = np.ptp(gains) > max(_MARGINS * margin, _MATTERS * gains.max())
    if differ and gains.min() > -_REVERSED * gains.max():
        return [(gain, *ends) for gain, ends in zip(gains.tolist(), pairwise(knots), strict=True)]
    return []
