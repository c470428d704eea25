"""The problem of tuning the user's code, whose robustness is known only by running it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tuner.controllers.c_code.law import CompiledLaw, RunIn
from tuner.controllers.c_code.robustness import MeasuredRobustness, Measurements
from tuner.controllers.c_code.sine_tests import SineTests
from tuner.designs.evaluation.coupled import CoupledProblem
from tuner.designs.evaluation.own_problem import OwnProblem, critical_cycle, plant_gain
from tuner.designs.evaluation.spec import Spec
from tuner.designs.request.defaults import LOAD_SHARE
from tuner.loop.feedback import Feedback
from tuner.results.own_file import MeasuredResponse

AT_REST = 2e-3
"""The error within which a loop counts as run in, as a share of what its step or its load makes."""

PATIENCE = 40
"""The most cycles of the critical frequency, or lags if those are longer, that a run-in takes."""

_AMPLITUDES_MATTER = 0.01
"""A miss in Ms beyond this is more than the coarse sweep's interpolation explains."""

_NOISE_SHARE = 0.998
"""The share of the limit on noise gain that a search keeps within, for the coarse sweep's error."""


class Recalled:
    """The response that a design holds, in place of sine tests of its code."""

    def __init__(self, stored: MeasuredResponse) -> None:
        self.frequencies = np.array(stored.frequencies)
        self._responses = np.array(stored.real) + 1j * np.array(stored.imaginary)

    def responses(self, values: np.ndarray) -> np.ndarray:
        return self._responses[:, None].repeat(len(values), axis=1)


@dataclass(eq=False)
class CodeProblem(OwnProblem, CoupledProblem):
    """The problem of a `CompiledLaw`. With `recalled`, that is every candidate's response."""

    law: CompiledLaw
    recalled: Recalled | None = None
    _sweeps: dict[tuple[float, bool], SineTests] = field(default_factory=dict)
    _grids: dict[Any, MeasuredRobustness] = field(default_factory=dict)
    _noise_shares: list[float] = field(default_factory=lambda: [_NOISE_SHARE])

    has_tail = is_linear = takes_bias = is_replayable = False
    small_error = 0.1  # The rounding of integers makes one measurement differ from the next.

    def tests(self, model: int, fine: bool) -> Measurements:
        """Return the sine tests at a model's reading. The first model there runs the code in."""
        point = self.spec.models[model]
        if not self.recalled and (point.output, fine) not in self._sweeps:
            first = next(each for each in self.spec.models if each.output == point.output)
            self._sweeps[point.output, fine] = SineTests(self.law, self.spec, first, fine)
        return self.recalled or self._sweeps[point.output, fine]

    def grid(  # type: ignore[override]
        self, model: int, fine: bool = True, roots: tuple[complex, ...] = ()
    ) -> MeasuredRobustness:
        point = self.spec.models[model]
        if (key := (point.linear, point.output, fine)) not in self._grids:
            plant, tests = point.linear.later(self.spec.latency), self.tests(model, fine)
            self._grids[key] = MeasuredRobustness(plant, self.spec.period, fine, tests)
        return self._grids[key]

    def noise_gain(self, rows: np.ndarray) -> np.ndarray:
        return self.grid(0).noise_gain(rows)

    def steady_gain(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's least low-frequency gain over the amplitudes."""
        gains = self.grid(0, fine=False).steady_gain(rows, self.integrates)
        return gains.min(axis=0).reshape(rows.shape[:-1])

    def integral_gain(self, rows: np.ndarray) -> np.ndarray:
        return self.integrates * self.steady_gain(rows)

    def needed_ms(self, found: Feedback, exact: bool = False) -> np.ndarray:
        """As for any problem, but a search keeps a little inside the limit on noise gain too."""
        most = self.spec.requirements.max_noise_gain
        if exact or not most:
            return super().needed_ms(found, exact)
        inside = replace(
            self, spec=self.spec.requiring(max_noise_gain=most * min(self._noise_shares))
        )
        return CoupledProblem.needed_ms(inside, found)

    def confirm_ms(self, values: np.ndarray) -> bool:
        """Return whether a candidate meets the limits on Ms and noise gain, in the fine sweep.

        Where the coarse sweep has misled the search, it gets every amplitude. Only if it misleads
        again does the search keep further inside the limits, or turn to the fine sweep.
        """
        asked, rows, found = self.spec.requirements, values[None], self.feedback(values[None])
        fine, coarse = self.needed_ms(found, exact=True)[0], self.needed_ms(found)[0]
        if fine <= asked.ms or coarse > asked.ms:
            return bool(fine <= asked.ms)
        partial_sweeps = [each for each in self._sweeps.values() if not each.has_every_amplitude]
        if fine > coarse + _AMPLITUDES_MATTER and partial_sweeps:
            for sweep in partial_sweeps:
                sweep.use_every_amplitude()
            return False
        if (loudness := self.noise_gain(rows).max()) > (asked.max_noise_gain or np.inf):
            seen = self.grid(0, fine=False).noise_gain(rows).max()
            self._noise_shares.append(_NOISE_SHARE * seen / loudness)
            return False
        return super().confirm_ms(values)

    def measured_response(self, values: np.ndarray) -> MeasuredResponse:
        tests = self.tests(0, fine=True)
        found = tests.responses(values[None])[:, 0]
        return MeasuredResponse(
            tests.frequencies.tolist(), found.real.tolist(), found.imag.tolist()
        )


def run_in_for(spec: Spec) -> RunIn:
    """Return how the user's code is left to settle on a spec's plant."""
    cycle, poles = critical_cycle(spec), spec.nominal.linear.poles
    lag = 1 / np.abs(poles[poles != 0]).min(initial=np.inf) / spec.period
    load_peak = LOAD_SHARE * spec.span * plant_gain(spec, cycle)
    tolerance = AT_REST * min(abs(spec.requirements.step), load_peak)
    patience = PATIENCE * max(cycle, min(lag / 4, 10 * cycle))
    return RunIn(cycle, tolerance, round(patience))
