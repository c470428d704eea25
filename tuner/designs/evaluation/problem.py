"""A spec and a law: the cost and the constraints of a batch of candidates."""

import functools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from firmware_bridge.export.target import Target
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.linear import linearised
from plants.drift import NO_DRIFT, Drift
from plants.dynamics import OperatingPoint
from plants.heater import HeaterDynamics
from plants.linear import LinearPlant
from plants.network import Network
from plants.sampling import sample
from plants.stepping import linear_stepper
from tuner.designs.evaluation.costs import Adjuster, Scorer
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.limits import (
    limits_margins,
    limits_small_steps,
    limits_time,
    shortfall,
)
from tuner.designs.evaluation.runs import Run, Scenario
from tuner.designs.evaluation.spec import Spec
from tuner.loop.feedback import Feedback, feedback, halves, noise_gain, sharp_roots, steady_gain
from tuner.loop.margins import rough_margins, speeds, with_deeper_dips
from tuner.loop.meters import FullMeter
from tuner.loop.robustness import Robustness
from tuner.loop.simulation import Loop, Stimulus

PROBED_ERRORS = 0.0, 0.03, -0.03, 0.3, -0.3, 1.0, -1.0
"""The errors at which a nonlinear law is linearised, as shares of the setpoint step."""

_GRID_SLACK, _MARGIN_SLACK = 3e-4, 3e-3
"""How far inside the limits on Ms and margins the search keeps, for its coarse grid's error."""


@functools.singledispatch
def closed_loop(law: ControlLaw, *plant: Any) -> Loop:
    """Return a law's loop with a plant. A law that the kernel cannot run registers its own."""
    return Loop(law, *plant)


@dataclass(eq=False)
class Problem:
    """A spec and a control law, which together give candidates their cost and constraints.

    A candidate is a row of the law's parameter values. `weights` holds the weight in the cost of
    each kind of scenario. `equivalents` may replace the law's linearisation, as a describing
    function does. `whole` is the full nonlinear law, for responses that depend on their size. Ms
    and the main steps are also judged under the `other_laws` that the firmware may have.
    Responses in time are those of the plant after its `drift`.
    """

    spec: Spec
    law: ControlLaw
    integrates: bool
    weights: Mapping[Kind, float] = field(default_factory=dict)
    equivalents: Callable[[np.ndarray], Feedback] | None = None
    whole: ControlLaw | None = None
    other_laws: Sequence[Target] = ()
    drift: Drift = NO_DRIFT
    _missed: list[tuple[complex, ...]] = field(default_factory=list)
    _errors: list[float] = field(default_factory=list)

    usual_error, small_error = 0.0, 1e-3
    """By how much the coarse grid usually underestimates Ms, and the largest miss that only widens
    the search's margin. Copies of a problem share what they learn of such misses."""

    takes_bias = True
    """Whether the exported controller can be started with the output that holds the plant."""

    @property
    def is_replayable(self) -> bool:
        """Whether the law's recording gives its drive from the changes in one logged reading."""
        return self.law.recording.is_single and self.law.recording.setpoints == 1

    @property
    def usual_steps(self) -> int | None:
        """The least length of a scenario, where no unit load on the linear plant can tell it."""
        return None

    def on(self, scenarios: Sequence[Scenario]) -> "Problem":
        return replace(self, spec=replace(self.spec, scenarios=list(scenarios)))

    def requiring(self, **changes: Any) -> "Problem":
        return replace(self, spec=self.spec.requiring(**changes))

    def under(self, other: Target) -> "Problem":
        """Return this problem under one other firmware law alone.

        Copies share the law's recording, so that it is made only once.
        """
        law, whole = (
            each.having(recording=each.recording).at(*self.law.settings[:3])
            for each in (other.law, other.whole or other.law)
        )
        return replace(self, law=law, whole=whole, other_laws=())

    @functools.cached_property
    def _linear_laws(self) -> list[ControlLaw]:
        """The laws on which Ms is checked: the problem's own, then the firmware's other ones.

        Laws that differ only in what margins cannot see are left out.
        """
        laws = [self.law, *(self.under(other).law for other in self.other_laws)]
        return list({law.settings: law for law in laws}.values())

    @property
    def horizon(self) -> int:
        return max(scenario.steps for scenario in self.spec.scenarios)

    @property
    def plant(self) -> LinearPlant:
        """The nominal linear plant, with the firmware's latency added to its dead time."""
        return _delayed(self.spec.nominal.linear, self.spec.latency)

    @property
    def has_tail(self) -> bool:
        """Whether the law is one loop with an integrator, whose state tells the error to come."""
        return self.integrates and self.law.recording.is_single

    @functools.cached_property
    def is_linear(self) -> bool:
        """Whether the control law is linear while its output is within the limits."""
        return linearised(self.law.recording).is_exact

    def grid(self, model: int, fine: bool = True, roots: tuple[complex, ...] = ()) -> Robustness:
        plant = _delayed(self.spec.models[model].linear, self.spec.latency)
        return _robustness(plant, self.spec.period, fine, roots)

    def grids(self, found: Feedback) -> list[Robustness]:
        """Return each model's fine frequency grid.

        It also resolves the first candidate's resonances.
        """
        roots = self._sharp_roots(found)
        return [self.grid(model, roots=roots) for model in range(len(found))]

    def _sharp_roots(self, found: Feedback) -> tuple[complex, ...]:
        return sharp_roots(found[0][0, 0], self.spec.period)

    def noise_gain(self, rows: np.ndarray) -> np.ndarray:
        """Return the controller's gain from sensor noise to its output, by probe and candidate.

        Of several firmware laws only the likeliest counts, as the limit was measured under one.
        """
        return noise_gain(rows[..., :1, :, :] if self.other_laws else rows)

    def steady_gain(self, rows: np.ndarray) -> np.ndarray:
        return steady_gain(rows, self.integrates)

    def integral_gain(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's ki times the period, or 0 unless it is one loop with an integrator."""
        if not self.has_tail:
            return np.zeros(len(rows))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(halves(rows)[1][:, 0] == 0, self.steady_gain(rows), 0.0)

    @functools.cached_property
    def _search_grids(self) -> list[Robustness]:
        models = range(len(self.spec.models))
        return [self.grid(at, bool(self._missed), *self._missed[-1:]) for at in models]

    def feedback(self, values: np.ndarray) -> Feedback:
        models, step = self.spec.models, self.spec.requirements.step
        if self.equivalents:
            return self.equivalents(values)
        if self.is_linear:
            own, *others = (feedback(law, values) for law in self._linear_laws)
            return [np.vstack([own, *others]) if others else own] * len(models)
        points = np.array([(m.output, m.input, e * step) for m in models for e in PROBED_ERRORS])
        return without_dead_bands(
            np.array(np.split(feedback(self.law, values, points), len(models)))
        )

    def needed_ms(self, found: Feedback, exact: bool = False) -> np.ndarray:
        """The least Ms limit that each candidate meets. Infinite if it is unstable or too noisy."""
        asked, allowances = self.spec.requirements, self.spec.allowances
        loudest, peaks = asked.max_noise_gain or np.inf, list[np.ndarray]()
        if self.other_laws:
            peaks.append(np.where(self.noise_gain(found[0])[0] <= loudest, 0.0, np.inf))
        for at, grid in enumerate(self.grids(found) if exact else self._search_grids):
            by_probe = grid.ms(found[at], np.inf if self.other_laws else loudest)
            peak = by_probe[0] if len(by_probe) == 1 else by_probe.max(axis=0)
            peaks.append(peak if allowances[at] == 1 else peak / allowances[at])
        return functools.reduce(np.maximum, peaks) + (0.0 if exact else self._slack + self._error)

    @property
    def _slack(self) -> float:
        return _GRID_SLACK * min(self.spec.requirements.ms - 1, 1)

    @property
    def _error(self) -> float:
        """The most by which the search's grid is known to underestimate Ms, beyond the slack."""
        return max(self._errors, default=self.usual_error)

    def own_ms(self, values: np.ndarray) -> float:
        """Return one candidate's worst Ms on the models with no allowance; infinite if unstable."""
        grids = self.grids(found := self.feedback(values[None]))
        return max(float(grids[at].ms(found[at]).max()) for at in self.spec.own_models)

    def confirm_ms(self, values: np.ndarray) -> bool:
        """Return whether a candidate meets the Ms limit on the fine frequency grid.

        That grid is slow to search on, so a small miss only widens the coarse grid's margin. After
        a large one, the coarse grid has missed a peak, and the search leaves it.
        """
        found = self.feedback(values[None])
        if (fine := self.needed_ms(found, exact=True)[0]) <= self.spec.requirements.ms:
            return True
        with np.errstate(invalid="ignore"):  # Both are infinite for an unstable loop.
            error = fine - self.needed_ms(found)[0] + self._error
        if error < self.small_error:
            self._errors.append(max(1.2 * error, self._error))
        else:
            self._missed.append(self._sharp_roots(found))
            vars(self).pop("_search_grids", None)
        return False

    def evaluate(self, values: np.ndarray, found: Feedback) -> tuple[np.ndarray, Any]:
        """The costs, and how far the limits beyond Ms and noise gain are missed."""
        costs, figures = self.simulate(values)
        if limits_margins(self.spec.requirements) or self.spec.cost.needs_margins:
            figures |= self._rough_figures(found)
        if self._adjuster:
            costs = self._adjuster(costs, found, figures)
        return costs + self.surcharge(values, found), shortfall(self.spec.requirements, figures)

    def surcharge(self, values: np.ndarray, found: Feedback) -> Any:
        """Return a part of each candidate's cost that no scenario shows, and its structure adds."""
        return 0.0

    @functools.cached_property
    def _adjuster(self) -> Adjuster | None:
        return self.spec.cost.adjuster(self)

    def _rough_figures(self, found: Feedback) -> dict[str, np.ndarray]:
        """Estimate each candidate's margins, crossover and bandwidth on the search's grid.

        Each is the least over the models and the actuators, less a little for the grid's error.
        """
        names, each = ("gain_margin", "phase_margin", "crossover", "bandwidth"), []
        for model in self.spec.own_models:
            grid = self._search_grids[model]
            for loops in (grid.open_loops(found[model][0], at=at) for at in range(grid.breaks)):
                hertz = speeds(grid.frequencies, with_deeper_dips(loops))
                each.append([*rough_margins(loops), *hertz.values()])
        figures = dict(zip(names, (1 - _MARGIN_SLACK) * np.min(each, axis=0), strict=True))
        if most := self.spec.requirements.max_crossover:
            figures["crossover"] *= np.where(
                figures["crossover"] > 0.99 * most, 1 + 2 * _MARGIN_SLACK, 1
            )
        return figures

    def simulate(self, values: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return the weighted cost on the worst plant, and the worst overshoot and settling time.

        A main step costs what it does under the worst of the laws that the firmware may have.
        """
        by_plant: dict[int, Any] = {}
        figures: dict[str, Any] = {}
        with np.errstate(all="ignore"):  # A candidate may run away.
            for scenario, scorers, weight in self._runs:
                costs: Any = None
                for score in scorers:
                    own, totals = score(values)
                    costs = own if costs is None else np.maximum(costs, own)
                    for name, figure in _step_figures(scenario, totals, self.spec).items():
                        figures[name] = np.fmax(figures.get(name, 0.0), figure)
                if weight:
                    plant = id(scenario.point.dynamics)
                    by_plant[plant] = by_plant.get(plant, 0.0) + weight * costs
        return np.fmin(functools.reduce(np.maximum, by_plant.values()), np.inf), figures

    def loop(self, scenario: Scenario) -> Loop:
        spec, point = self.spec, scenario.origin
        signals = point.dynamics.channels[1], scenario.channel
        if spec.sized and scenario.kind is not Kind.SMALL_STEP:
            stepper = point.dynamics.stepper(point, spec.period, spec.latency, self.drift)
            return closed_loop(self.whole or self.law, *stepper, _is_cached(point), *signals)
        law = (
            self.law if scenario.kind in (Kind.SETPOINT, Kind.PROFILE) else self.law.at(spec.period)
        )
        plant = point.dynamics if isinstance(point.dynamics, Network) else point.linear
        return closed_loop(
            law, *_stepper(plant, spec.period, spec.latency, self.drift), True, *signals
        )

    def small_step(self, model: int) -> Scenario:
        """Return a setpoint step too small to saturate the actuator, on one of the spec's models.

        It can overshoot more than a large one.
        """
        point = self.spec.models[model]
        stimulus = Stimulus(1.0, 0.0, point.linear.steady_input(1.0))
        steps = max(each.steps for each in self.spec.scenarios if each.kind is Kind.SETPOINT)
        return Scenario(Kind.SMALL_STEP, point, stimulus, 1.0, steps=steps)

    @functools.cached_property
    def _runs(self) -> list[tuple[Scenario, list[Scorer], float]]:
        """The scenarios to simulate, each with a scorer for each closed loop, and its weight.

        A scenario of no weight is run only if a limit on overshoot or settling time needs it.
        """
        spec, asked = self.spec, self.spec.requirements
        timed, runs = limits_time(asked), []
        scenarios = [s for s in spec.scenarios if s.kind in self.weights or (timed and _is_step(s))]
        if limits_small_steps(asked) and self.is_linear:
            scenarios += map(self.small_step, spec.own_models)
        counts = Counter((id(each.point.dynamics), each.kind) for each in scenarios)
        deadline = float(np.floor((asked.max_settling_time or np.inf) / spec.period + 1e-9))
        for each in scenarios:
            band = max(asked.band(each.size), each.resolution)
            meter = FullMeter(float(np.sign(each.size)), band, deadline)
            weight = self.weights.get(each.kind, 0.0) / counts[id(each.point.dynamics), each.kind]
            full = (
                spec.cost.meter(meter, each)
                if timed or spec.sized or not spec.cost.is_iae
                else None
            )
            is_main_step = each.kind is Kind.SETPOINT and each.main
            others = self.other_laws if spec.sized and is_main_step else ()
            loops = [problem.loop(each) for problem in (self, *map(self.under, others))]
            shared = full, spec.period, meter.band, spec.sized, self.integrates
            scorers = [spec.cost.scorer(Run(each, loop, *shared)) for loop in loops]
            runs.append((each, scorers, weight))
        return runs


def without_dead_bands(rows: np.ndarray) -> Feedback:
    """Replace each probe that has no gain by the liveliest. The rows are by model, then by probe.

    Within a dead band there is no loop to judge.
    """
    liveliest = np.take_along_axis(rows, noise_gain(rows).argmax(1)[:, None, :, None], 1)
    return list(np.where(halves(rows)[0].any(axis=-1, keepdims=True), rows, liveliest))


def _is_cached(point: OperatingPoint) -> bool:
    if not point.is_nonlinear or isinstance(point.dynamics, HeaterDynamics):
        return True
    from tuner.loop.equations import recorded

    return bool(recorded(point.dynamics.plant))


def _is_step(scenario: Scenario) -> bool:
    return scenario.kind in (Kind.SETPOINT, Kind.SMALL_STEP) and scenario.main


def _step_figures(scenario: Scenario, totals: np.ndarray, spec: Spec) -> dict[str, np.ndarray]:
    if len(totals) == 2 or not _is_step(scenario):
        return {}
    (beyond, unsettled, late), size = totals[4:7], abs(scenario.size)
    if scenario.kind is Kind.SMALL_STEP:
        return {"small_step_overshoot_percent": 100 * beyond}
    # Settling time moves in jumps. Between them, the late error shows the way.
    nearness = np.maximum(1 - spec.requirements.band(size) / late, 0.0)
    return {
        "overshoot_percent": 100 * beyond / size,
        "settling_time": spec.period * (unsettled + nearness),
    }


_robustness = functools.lru_cache(256)(Robustness)


@functools.lru_cache(256)
def _delayed(plant: LinearPlant, latency: float) -> LinearPlant:
    return plant.later(latency)


@functools.lru_cache(256)
def _stepper(
    plant: LinearPlant | Network, period: float, latency: float, drift: Drift
) -> tuple[Any, int]:
    if isinstance(plant, Network):
        return plant.stepper(plant.under(0.0), period, latency, drift)
    sampled = sample(drift.of(plant).later(latency), period)
    return linear_stepper(sampled).padded(), sampled.delay
