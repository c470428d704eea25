"""What the checks on a fit have to go on."""

from dataclasses import dataclass

from tuner.fitting.fitted import Fit

LEAST_FIT_PERCENT = 50


@dataclass(frozen=True)
class Evidence:
    """`linear` is the best-supported linear fit, which `fit` is unless the user chose another."""

    fit: Fit
    linear: Fit
    fits: list[Fit]
    method: str
    seed: int
