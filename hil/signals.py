"""Tests for noise, oscillation and steadiness on readings that are still coming in."""

import numpy as np


def noise_level(readings: np.ndarray) -> float:
    """Estimate the noise's standard deviation from the readings' second differences."""
    return float(np.sqrt(np.mean(np.diff(readings, 2) ** 2) / 6)) if len(readings) > 3 else 0.0


def least_change(readings: np.ndarray) -> float:
    """Estimate the sensor's quantisation step, or 0 if too few readings repeat to show one."""
    gaps = np.diff(np.unique(readings))
    return float(gaps.min()) if 0 < len(gaps) < 0.5 * len(readings) else 0.0


def swings(error: np.ndarray, dead_zone: float) -> np.ndarray:
    """The peak of each completed half cycle of the error, ignoring values within `dead_zone`."""
    clear = error[np.abs(error) > dead_zone]
    starts = np.flatnonzero(np.diff(np.sign(clear), prepend=0))
    return np.maximum.reduceat(np.abs(clear), starts)[:-1] if len(starts) > 1 else np.empty(0)


def grows(error: np.ndarray, dead_zone: float) -> bool:
    peaks = swings(error, dead_zone)
    return len(peaks) >= 4 and bool((peaks[-2:] > 1.1 * peaks[-4:-2]).all())


def rings(error: np.ndarray, dead_zone: float) -> bool:
    """Whether the error has oscillated for three cycles, and its peaks keep over 60% a cycle."""
    peaks = swings(error, dead_zone)
    return len(peaks) >= 6 and bool((peaks[-2:] > 0.6 * peaks[-4:-2]).all())


def level(readings: np.ndarray, target: float, tolerance: float) -> bool:
    """Whether each third of the readings averages `target`, as closely as noise can show."""
    thirds = np.array([part.mean() for part in np.array_split(readings, 3)])
    slack = 2 * noise_level(readings) / np.sqrt(len(readings) / 3)
    return bool((np.abs(thirds - target) <= tolerance + slack).all())
