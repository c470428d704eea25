"""Fuzzy candidates' robustness: Ms of their equivalent gains, from small swings to full range.

A loop that passes is not proved stable. The check keeps a gentle centre from hiding high gain.
"""

import numpy as np

from firmware_bridge.laws.fuzzy import FuzzyLaw
from tuner.loop.describing import equivalent_gains
from tuner.results.fuzzy import Equivalent
from tuner.tuning.fuzzy.ranges import Ranges
from tuner.tuning.judging.study import Study
from tuner.tuning.pid.coordinates import MAX_DERIVATIVE_GAIN

SMALLEST = 0.004
"""The least amplitude, as a share of the error's range, unless the noise is smaller still."""


class Equivalents:
    """`dense` probes more amplitudes and phases, and `exact` uses the fine frequency grid."""

    def __init__(
        self, study: Study, law: FuzzyLaw, ranges: Ranges, dense: bool, exact: bool = False
    ) -> None:
        self._study, self._law, problem = study, law, study.problem
        self._checks = problem.fine if exact else problem.coarse
        self._phases = 48 if dense else 24
        least = min(SMALLEST * ranges.error, study.requirements.noise or np.inf)
        self.amplitudes = np.geomspace(SMALLEST * ranges.error, ranges.error, 19 if dense else 10)
        if least < self.amplitudes[0]:
            self.amplitudes = np.append(least, self.amplitudes)
        places = [study.nominal] * (1 + len(study.rivals)) + study.peers
        self.outputs = [site.point.output for site in places]
        # Without a schedule, the gains are the same at every setpoint.
        levels = np.clip(self.outputs, law.levels[0], law.levels[-1])
        setpoints, self._groups = np.unique(levels, return_inverse=True)
        grid = np.meshgrid(setpoints, self.amplitudes, ranges.frequencies, indexing="ij")
        rates = np.minimum(grid[1] * grid[2], ranges.rate)
        self._swings = np.stack([grid[0], grid[1], rates], axis=-1)

    def gains(self, candidates: np.ndarray) -> list[np.ndarray]:
        """For each of the problem's models: by amplitude, frequency and candidate."""
        found = equivalent_gains(self._law, candidates, self._swings.reshape(-1, 3), self._phases)
        found = found.reshape(*self._swings.shape[:3], len(candidates), -1)
        return [found[group] for group in self._groups]

    def peaks(self, gains: list[np.ndarray]) -> np.ndarray:
        """Ms by model, amplitude, frequency and candidate. Infinite if unstable or too noisy."""
        limit = self._study.requirements.max_noise_gain or np.inf
        return np.array(
            [
                check.ms(rows.reshape(-1, rows.shape[-1]), limit).reshape(rows.shape[:-1])
                for check, rows in zip(self._checks, gains, strict=True)
            ]
        )

    def needed_ms(self, gains: list[np.ndarray]) -> np.ndarray:
        """The least Ms limit that each candidate meets."""
        allowances = np.array(self._study.problem.allowances)[:, None]
        return (self.peaks(gains).max(axis=(1, 2)) / allowances).max(axis=0)

    def least_filter(self, candidates: np.ndarray) -> np.ndarray:
        """The least tf that a PID may have, for the gains of any swing."""
        # The equivalent kd is itself linear in tf, so two values of tf give it for all.
        twice = np.tile(candidates, (2, 1))
        twice[:, 0] = np.repeat([0.0, 1.0], len(candidates))
        found = equivalent_gains(self._law, twice, self._swings.reshape(-1, 3), self._phases)
        at_0, at_1 = np.split(found[..., 2] / (found[..., 0] + 1e-300), 2, axis=1)
        return (at_0 / np.maximum(MAX_DERIVATIVE_GAIN - (at_1 - at_0), 1e-3)).max(axis=0)

    def table(self, gains: list[np.ndarray]) -> list[Equivalent]:
        """For one stable candidate: at each setpoint and amplitude, the gains of highest Ms."""
        rows: dict[tuple[float, float], Equivalent] = {}
        peaks, own = self.peaks(gains)[..., 0], self._study.problem.own_models
        for (model, at, frequency), ms in np.ndenumerate(peaks):
            place = self.outputs[model], float(self.amplitudes[at])
            if model in own and (place not in rows or ms > rows[place].ms):
                kp, ki, kd = gains[model][at, frequency, 0, :3].tolist()
                rows[place] = Equivalent(*place, kp, ki, kd, float(ms))
        return [rows[place] for place in sorted(rows)]
