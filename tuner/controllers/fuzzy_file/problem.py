"""The problem of tuning the user's fuzzy system, whose Ms comes from its describing function.

Slopes would mislead, since a minimum has a kink just where the loop rests. To a sine wave of one
size and frequency the rules look like a PID, and each such PID must meet the limit on Ms.
"""

import functools
import math
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from firmware_bridge.fuzzy_files.law import FileLaw
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import Recording
from tuner.designs.evaluation.own_problem import OwnProblem, critical_cycle, plant_gain, reading_at
from tuner.designs.evaluation.problem import without_dead_bands
from tuner.designs.evaluation.spec import Spec
from tuner.loop.feedback import Feedback
from tuner.loop.tabulation import Tabulation

SHARES = 0.01, 0.1, 0.3, 1.0
"""The errors' amplitudes, as shares of the setpoint step, or of the widest swing that the actuator
can keep up at that frequency if that is less."""

CYCLES = 2.5, 1.0, 6.0
"""The sine waves' cycles, in those of the critical frequency. The first gives the margins."""

PHASES = 4
"""The points in each quarter of a cycle."""

_POWERS = {"integral": -1, "error": 0, "measured": 0, "rate": 1, "change": 1}
"""The power of 1 − 1/z by which each signal follows from the error."""

_TABULATIONS: dict[Recording, Tabulation] = {}


@dataclass(eq=False)
class FileProblem(OwnProblem):
    law: FileLaw
    _waves: list[np.ndarray] = field(default_factory=list)

    is_linear, takes_bias = False, False

    @property
    def is_replayable(self) -> bool:
        return not {"measured", "setpoint"} & {role.name for role in self.law.input_roles}

    def feedback(self, values: np.ndarray) -> Feedback:
        """Return the equivalent PIDs. Models at one reading share them."""
        spec, by_reading = self.spec, dict[float, np.ndarray]()
        if not self._waves:
            self._waves.append(_sine_waves(spec, _moving(self.law)))
        for point in spec.models:
            if point.output not in by_reading:
                settings = *self.law.settings, reading_at(spec, point), point.input
                gains = _tabulation(self.law)(settings, values, self._waves[0])
                rows = gains @ self._to_rows
                rows[..., 3 + self.integrates] = 1.0  # The denominator is 1, or 1 − 1/z.
                (by_reading[point.output],) = without_dead_bands(rows[None])
        return [by_reading[point.output] for point in spec.models]

    @functools.cached_property
    def _to_rows(self) -> np.ndarray:
        """The matrix from the gains of each signal, to the drive and the change, to a numerator."""
        factors = {"integral": self.spec.period, "measured": -1.0, "rate": 1 / self.spec.period}
        pairs = list(product(("drive", "change"), _moving(self.law)))
        matrix = np.zeros((len(pairs), 6))
        for at, (output, signal) in enumerate(pairs):
            if output == "drive" or self.law.adds_changes:
                power = _POWERS[signal] - (output == "change") + self.integrates
                matrix[at, power] = factors.get(signal, 1.0)
        return matrix


def _moving(law: FileLaw) -> list[str]:
    """Return the roles of the inputs that move with the reading."""
    return [role.name for role in law.input_roles if role.name in _POWERS]


def _sine_waves(spec: Spec, signals: list[str]) -> np.ndarray:
    """Return the points of each sine wave: the signals' values, then the weights of the output.

    Each signal takes both signs by itself, so the weighted sum is the gain from that one alone.
    """
    angles = (np.arange(PHASES) + 0.5) * math.pi / 2 / PHASES
    signs, waves = np.array([*product((1, -1), repeat=len(signals))]), []
    for share, cycles in product(SHARES, CYCLES):
        cycle = cycles * critical_cycle(spec)
        amplitude = share * min(
            abs(spec.requirements.step), spec.span / 2 * plant_gain(spec, cycle)
        )
        change = 2 * math.sin(math.pi / cycle)
        sizes = {"change": change, "rate": change / spec.period, "integral": spec.period / change}
        quarter = [
            amplitude * (sizes[name] * np.cos(angles) if name in sizes else np.sin(angles))
            for name in signals
        ]
        points = (signs[:, None] * np.transpose(quarter)).reshape(-1, len(signals))
        waves.append(np.hstack([points, points / (points**2).sum(axis=0)]))
    return np.array(waves)


def _tabulation(law: FileLaw) -> Tabulation:
    def weighted(settings: Floats, values: Floats, entry: Floats) -> Floats:
        warped, moving = law.warped(values), _moving(law)
        signals = law.at_rest(warped, *settings[-2:])
        for name, offset in zip(moving, entry, strict=False):
            signals[name] = signals.get(name, 0.0) + offset
        found, _ = law.answers(warped, signals, (0.0,) * len(law.used))
        weights = entry[len(moving) :]
        return tuple(found[output] * weight for output in ("drive", "change") for weight in weights)

    if law.recording not in _TABULATIONS:
        sizes = len(law.settings) + 2, len(law.parameters), 2 * len(_moving(law))
        _TABULATIONS[law.recording] = Tabulation(weighted, *sizes)
    return _TABULATIONS[law.recording]
