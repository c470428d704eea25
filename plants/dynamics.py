"""A linear or nonlinear plant with its non-idealities: its operating points, and its stepper."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from plants.drift import NO_DRIFT, Drift
from plants.equations.effects import IDEAL, IDEAL_IN_A_LOOP, dead_band
from plants.errors import PlantError
from plants.linear import LinearPlant
from plants.sampling import sample, split_delay
from plants.stepping import CurrentLimited, Imperfect, NonlinearStepper, linear_stepper

if TYPE_CHECKING:
    from plants.equations.compiled import Equations

MAX_PARTS = 256
"""The most Runge–Kutta steps in one control period."""


class OperatingPoint(NamedTuple):
    """An equilibrium of a plant, with the linear model that holds there.

    `input` is the controller's output, and `drive` what is left of it after the clamp and the dead
    band. It is `kinked` if the linear model comes from secants, as the tangent would mislead.
    """

    dynamics: "Dynamics"
    input: float
    output: float
    linear: LinearPlant
    drive: float
    state: tuple[float, ...] = ()
    kinked: bool = False

    @property
    def is_nonlinear(self) -> bool:
        return isinstance(self.dynamics, NonlinearDynamics)

    @property
    def name(self) -> str:
        if self.is_nonlinear:
            return f"{self.dynamics.name} at {self.output:.4g}"
        return self.dynamics.name

    def input_after(self, step: float) -> float:
        return self.dynamics.input_after(self, step)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A linear plant with the non-idealities in `values`, such as a dead band or a rate limit.

    Its output is counted from the operating point, wherever that is.
    """

    name: str
    plant: Any
    values: Mapping[str, float]

    def effect(self, name: str) -> float:
        return float(self.values.get(name, IDEAL_IN_A_LOOP[name]))

    @property
    def is_ideal(self) -> bool:
        ideals = IDEAL_IN_A_LOOP.items()
        return all(self.effect(name) == ideal for name, ideal in ideals if name != "delay")

    @property
    def clamp(self) -> tuple[float, float]:
        """The actuator's saturation limits: the inputs beyond which it does no more."""
        return self.effect("clamp_low"), self.effect("clamp_high")

    @property
    def channels(self) -> tuple[int, int]:
        """The number of actuators, and the number of inputs including measured disturbances."""
        return 1, 1

    def under(self, input: float) -> OperatingPoint:
        return OperatingPoint(self, input, 0.0, self.plant, self._after_dead_band(input))

    def input_after(self, point: OperatingPoint, step: float) -> float:
        """The steady input that holds the output at `step` from the operating point's."""
        return self.before_dead_band(point.drive + self.plant.steady_input(step))

    def before(self, point: OperatingPoint, step: float) -> OperatingPoint:
        """The operating point from which a setpoint step of this size ends at `point`."""
        return self.under(self.input_after(point, -step))

    def stepper(
        self, point: OperatingPoint, period: float, latency: float, drift: Drift = NO_DRIFT
    ) -> tuple[Any, int]:
        """Return the plant as the kernel steps it, and its dead time in whole periods.

        A plant at twice its pace moves in one period as far as it would in two.
        """
        gain, pace, added_delay = drift
        later = pace * (latency + added_delay) + (pace - 1) * point.linear.delay
        inner, delay = self._inner(point, pace * period, later)
        if self.effect("current_limit") < math.inf:
            inner = self._current_limited(inner, point.linear, period)
        sizes = *self.clamp, self.effect("dead_band"), self.effect("rate_limit") * period
        sizes_after = self.effect("backlash"), self.effect("quantisation")
        # A whole number among them would be another type, and so another kernel to compile.
        rest = tuple(map(float, (point.drive, point.drive, *inner.rest)))
        numbers = map(float, (point.input, gain, *sizes, *sizes_after))
        return Imperfect(inner, rest, inner.parts, *numbers), delay

    def _current_limited(self, inner: Any, plant: LinearPlant, period: float) -> CurrentLimited:
        """Put a stepper behind a motor driver's current limit.

        The limit counts from the back EMF as the reading shows it, after every lag and delay.

        The stepper's EMF has only the slowest lag, so its limit is scaled to give the same ramp.
        """
        lags = 1 / np.abs(plant.poles[plant.poles.real < 0])
        if not len(lags):
            raise PlantError(
                f"{self.name} has no lag, and so no back EMF. Leave current_limit out."
            )
        limit = self.effect("current_limit") * lags.max() / (lags.sum() + plant.delay)
        share = -math.expm1(-period / lags.max())
        return CurrentLimited(inner, (0.0, *inner.rest), inner.parts, float(limit), share)

    def _inner(self, point: OperatingPoint, period: float, added_delay: float) -> tuple[Any, int]:
        sampled = sample(self.plant.later(added_delay), period)
        return linear_stepper(sampled).padded(), sampled.delay

    def _after_dead_band(self, input: float) -> float:
        return float(dead_band(np.clip(input, *self.clamp), self.effect("dead_band")))

    def before_dead_band(self, drive: float) -> float:
        return drive + float(np.sign(drive)) * self.effect("dead_band") * (abs(drive) > 1e-9)


@dataclass(frozen=True, eq=False)
class NonlinearDynamics(Dynamics):
    """A nonlinear plant with its non-idealities. `plant` holds the equations.

    `limits` are the range of inputs in which to look for an equilibrium.
    """

    plant: "Equations"
    limits: tuple[float, float]
    _found: dict[float, OperatingPoint | None] = field(default_factory=dict, init=False)

    def effect(self, name: str) -> float:
        """The size of a non-ideality to add around the equations.

        It is the ideal value for a clamp or a `current_limit` that the equations apply themselves.
        """
        is_own = name not in IDEAL and name in self.plant.names
        return IDEAL_IN_A_LOOP[name] if is_own else super().effect(name)

    @property
    def is_ideal(self) -> bool:
        return False

    def under(self, input: float) -> OperatingPoint:
        drive = self._after_dead_band(input)
        if point := self._rest((drive, drive), None):
            return point
        raise PlantError(
            f"{self.name} has no rest under an input of {input:g}. Give the setpoints that it "
            "should hold instead."
        )

    def holding(self, output: float) -> OperatingPoint:
        if output not in self._found:
            self._found[output] = self._rest(self.limits, output)
        point, (low, high) = self._found[output], self.limits
        slack = 1e-9 * (high - low)
        if point and low - slack <= point.input <= high + slack:
            return point
        need = f"needs an input of {point.input:.4g}" if point else "has no rest"
        raise PlantError(
            f"At an output of {output:g}, {self.name} {need}. Choose setpoints and a step "
            f"that it can hold with inputs from {low:g} to {high:g}."
        )

    def input_after(self, point: OperatingPoint, step: float) -> float:
        try:
            return self.holding(point.output + step).input
        except PlantError:
            return math.inf

    def before(self, point: OperatingPoint, step: float) -> OperatingPoint:
        try:
            return self.holding(point.output - step)
        except PlantError:  # A start from cold may be stated as a little colder than the model's.
            for limit in self.limits:
                rest = self._rest((self._after_dead_band(limit),) * 2, None)
                if rest and abs(rest.output + step - point.output) < 0.1 * abs(step):
                    return rest
            raise

    @functools.cached_property
    def _parameters(self) -> np.ndarray:
        return np.array([self.values[name] for name in self.plant.names], float)

    def _rest(self, inputs: tuple[float, float], output: float | None) -> OperatingPoint | None:
        from plants.equations.rest import find_rest, linear_at

        rest = find_rest(self.plant, self._parameters, inputs, output)
        if rest is None:
            return None
        rubs = [name == getattr(self.plant.system, "friction", None) for name in self.plant.names]
        smooth = np.where(rubs, 0.0, self._parameters)
        linear, kinked = linear_at(self.plant, smooth, rest, float(np.ptp(self.limits)))
        level = rest.output if output is None else output
        state = tuple(rest.state.tolist())
        input = self.before_dead_band(rest.input)
        return OperatingPoint(self, input, level, linear, rest.input, state, kinked)

    def _inner(self, point: OperatingPoint, period: float, added_delay: float) -> tuple[Any, int]:
        delay, fraction = split_delay(self.effect("delay") + added_delay, period)
        parts = self._parts(point, period)
        rest = 0.0, point.drive, point.drive, *point.state, point.output
        timing = period / parts, fraction * parts
        parameters = tuple(self._parameters.tolist())
        return NonlinearStepper(self.plant, rest, parts, parameters, *timing), delay

    def _parts(self, point: OperatingPoint, period: float) -> int:
        """The number of Runge–Kutta steps in a period that the fastest mode needs.

        Modes are checked at the operating point, and where each state passes 0, as in friction.
        """
        from plants.equations.rest import sizes_of

        state, fastest = np.array(point.state), 0.0
        for at in (state, *(np.where(row, 0.0, state) for row in np.eye(len(state), dtype=bool))):
            nudges = np.diag(1e-3 * sizes_of(state))
            ahead, behind = (
                [
                    self.plant.plain_rates(0.0, at + way * n, point.drive, self._parameters)
                    for n in nudges
                ]
                for way in (1, -1)
            )
            with np.errstate(all="ignore"):
                slopes = np.subtract(ahead, behind).T / (2 * nudges.diagonal())
            rate = np.abs(np.linalg.eigvals(slopes)).max() if np.isfinite(slopes).all() else 0.0
            # Steps at a kink need only be stable; those at the point itself must be accurate.
            # A kink that no step could follow is a pole of the equations, where no loop goes.
            kink = 0.25 * rate * (rate * period < 2 * MAX_PARTS)
            fastest = max(fastest, rate if at is state else kink)
        parts = math.ceil(fastest * period / 0.6)
        if parts > MAX_PARTS:
            raise PlantError(
                f"{self.name} has a mode of {1 / fastest:.3g} s, far quicker than the period. "
                "Drop it from the equations, or shorten the period."
            )
        return max(parts, 1)
