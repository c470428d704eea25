"""The frequency response of the user's code, measured with sine waves of several amplitudes."""

import math
from typing import NamedTuple

import numpy as np

from plants.dynamics import Dynamics, OperatingPoint
from tuner.controllers.c_code.law import Command, CompiledLaw, CompiledLoop
from tuner.designs.evaluation.own_problem import critical_cycle, plant_gain, reading_at
from tuner.designs.evaluation.spec import Spec

SHARES = np.array([1, 1 / 6, 1 / 36])
"""The amplitudes, as shares of the largest that keeps the output within its limits."""

CLEAN = 0.05
"""The harmonic distortion up to which a small sine is believed.

Above it, a larger sine that is cleaner stands in. The small one then shows only the last bits of
the code's integers, and what those do is seen in the scenarios.
"""

SHORTEST_CYCLE, LONGEST_CYCLE = 2.2, 2**18
"""The periods in one cycle, at the highest frequency and at the lowest that is ever tested."""

_MOST_KEPT = 4096


class SineSweep(NamedTuple):
    """Which sine waves are tried, with times in cycles of the plant's critical frequency.

    Each frequency is the last divided by `ratio`, and beyond a cycle of `dense` by 2, down to one
    of `longest`. Each wave runs for at least `duration` before it is measured, and as long again.
    """

    ratio: float
    dense: float
    longest: float
    duration: float

    def waves(self, cycle: int) -> np.ndarray:
        """Return each wave's cycles and samples, and its samples of lead, the fastest first."""
        least, lengths = max(self.duration * cycle, 32), [SHORTEST_CYCLE]
        while lengths[-1] < min(self.longest * cycle, LONGEST_CYCLE):
            lengths.append(lengths[-1] * (self.ratio if lengths[-1] < self.dense * cycle else 2))
        cycles = np.ceil(least / np.array(lengths))
        samples = np.rint(cycles * lengths)
        # With no common factor, no two samples have the same phase, and rounding averages out.
        samples += np.gcd(cycles.astype(int), samples.astype(int)) > 1
        return np.column_stack([cycles, samples, samples])


COARSE, FINE = SineSweep(math.sqrt(2), 2, 6, 0.7), SineSweep(1.12, 8, 100, 4)
"""The sweep for the candidates of a search, and that for its winners."""


class SineTests:
    """Measures candidates' responses at one operating point, at rising `frequencies` in rad/s.

    A coarse sweep has only the largest amplitude, which is enough for a linear law, until it is
    told to `use_every_amplitude`.
    """

    def __init__(self, law: CompiledLaw, spec: Spec, point: OperatingPoint, fine: bool) -> None:
        cycle, self._input = critical_cycle(spec), point.input
        self._shares = SHARES if fine else SHARES[:1]
        self._waves = (FINE if fine else COARSE).waves(cycle)
        self.frequencies = (2 * math.pi / spec.period * self._waves[:, 0] / self._waves[:, 1])[::-1]
        self._is_slow = self._waves[:, 1] > 2 * COARSE.longest * cycle * self._waves[:, 0]
        ideal = Dynamics(point.name, point.linear, {})
        stepper = ideal.stepper(ideal.under(point.input), spec.period, spec.latency)
        self._loop = CompiledLoop(law.having(origin=reading_at(spec, point)), *stepper)
        first_gain = 10 / plant_gain(spec, cycle)  # As a PID has at high frequencies.
        self._sizes = abs(spec.requirements.step), spec.span / 2, first_gain, 0.0
        self._known: dict[bytes, np.ndarray] = {}

    @property
    def has_every_amplitude(self) -> bool:
        return len(self._shares) == len(SHARES)

    def use_every_amplitude(self) -> None:
        self._shares = SHARES
        self._known.clear()

    def responses(self, values: np.ndarray) -> np.ndarray:
        """Return the responses by amplitude, candidate and frequency, the smallest amplitude first.

        They are NaN for a candidate that finds no rest within the output's limits.
        """
        keys = [row.tobytes() for row in values]
        if len(self._known) > _MOST_KEPT:
            self._known.clear()
        if new := [at for at, key in enumerate(keys) if key not in self._known]:
            self._known.update(
                zip([keys[at] for at in new], self._measured(values[new]), strict=True)
            )
        return np.stack([self._known[key] for key in keys], axis=1)

    def _measured(self, values: np.ndarray) -> np.ndarray:
        shape, own = (
            (len(self._waves), len(self._shares), 4),
            (self._sizes, self._waves, self._shares),
        )
        found = self._loop.ask(Command.MEASURE, values, self._input, own, math.prod(shape))
        real, imaginary, distortion, _ = found.reshape(-1, *shape).transpose(3, 2, 0, 1)
        responses = real + 1j * imaginary
        for at in range(1, len(self._shares)):
            is_garbled = distortion[at] > np.maximum(distortion[at - 1], CLEAN)
            for each in (responses, distortion):
                each[at] = np.where(is_garbled, each[at - 1], each[at])
        return self._continued(responses)[::-1, :, ::-1].swapaxes(0, 1)

    def _continued(self, responses: np.ndarray) -> np.ndarray:
        """Continue the responses as a PI's, to the slow waves that could not be measured.

        In such a wave, one count of an integer reading may wind the output onto its limits.
        """
        differences = -np.expm1(-2j * math.pi * self._waves[:, 0] / self._waves[:, 1])
        for at in np.flatnonzero(self._is_slow):
            last, before = responses[..., at - 1], 1 / differences[at - 1]
            continued = last + last.imag / before.imag * (1 / differences[at] - before)
            responses[..., at] = np.where(
                np.isnan(responses[..., at]), continued, responses[..., at]
            )
        return responses
