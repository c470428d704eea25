"""A printer's hot end or bed, in °C and seconds.

The drive passes a dead time and two lags, and warms a body. That loses heat to the room by
convection and radiation, and may soak a second mass, as a heater pad soaks a thick plate. The
heater's resistance may grow with its temperature, as a PTC element's does, so that its power falls.

In a real heater the sensor's lag comes last. The order changes only the small part of the response
that is not linear.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from plants.dynamics import NonlinearDynamics, OperatingPoint
from plants.equations.effects import IDEAL_IN_A_LOOP
from plants.equations.integration import Floats
from plants.errors import PlantError
from plants.linear import LinearPlant
from plants.sampling import split_delay

NAME = "printer"
"""The `structure` of a model with these equations."""

KELVIN = 273.15

_LONGEST_STEP = 0.5
"""In seconds. The lags are stepped exactly, and the body is far slower than this."""

_HOTTEST = 1e4
"""In °C. The search for a steady temperature ends here, far beyond any that a printer survives."""

_ROOM_TO_ACT = 0.85
"""A temperature that takes this share of the power leaves a controller some to answer a draught."""

_ROUNDING = 1e-6
"""In °C. A move's start is its end less its step, and so may fall this far below the ambient."""


class Heater(NamedTuple):
    """The physical parameters of a heater, with its steady states and its linearisation.

    `heating` is in °C/s for a unit of drive while the heater is cold. `droop` is the share by which
    its resistance grows for each °C. `convection`, `radiation` and `soak` are rates in 1/s, and
    radiation is scaled so that near the `ambient` it acts as that much convection. The second mass
    follows the body with the lag `soak_time`.
    """

    heating: float
    convection: float
    quick_lag: float
    slow_lag: float
    delay: float
    radiation: float = 0.0
    droop: float = 0.0
    soak: float = 0.0
    soak_time: float = 1.0
    ambient: float = 25.0

    def heating_at(self, temperature: float) -> float:
        """How quickly a unit of drive warms the body at this temperature, in °C/s."""
        return self.heating / (1 + self.droop * (temperature - self.ambient))

    def radiated(self, temperature: float) -> float:
        """The Stefan–Boltzmann loss, scaled to equal the rise above ambient while that is small."""
        hot, cold = temperature + KELVIN, self.ambient + KELVIN
        return (hot**4 - cold**4) / (4 * cold**3)

    def loss_at(self, temperature: float) -> float:
        """The rate of cooling by convection and radiation at this temperature, in °C/s."""
        convected = self.convection * (temperature - self.ambient)
        return convected + self.radiation * self.radiated(temperature)

    def holding(self, temperature: float) -> float:
        """The steady drive that keeps this temperature."""
        return self.loss_at(temperature) / self.heating_at(temperature)

    def level_under(self, drive: float) -> float:
        """The steady-state temperature under a constant drive of 0 or more."""
        if drive >= self.holding(_HOTTEST):
            return _HOTTEST
        return float(brentq(lambda level: self.holding(level) - drive, self.ambient, _HOTTEST))

    def settling_rate(self, temperature: float) -> float:
        """The rate at which a small excess over this temperature fades, in 1/s, without a soak."""
        warmth = (temperature + KELVIN) / (self.ambient + KELVIN)
        fading = self.droop * self.loss_at(temperature) * self.heating_at(temperature)
        return self.convection + self.radiation * warmth**3 + fading / self.heating

    def linear_at(self, temperature: float) -> LinearPlant:
        """The heater linearised about the steady state at this temperature."""
        num = np.array([self.heating_at(temperature)])
        den = np.array([1.0, self.settling_rate(temperature)])
        if self.soak:
            second = [self.soak_time, 1.0]
            num = np.polymul(num, second)
            den = np.polyadd(np.polymul(den, second), [self.soak * self.soak_time, 0])
        den = np.polymul(den, np.polymul([self.quick_lag, 1.0], [self.slow_lag, 1.0]))
        return LinearPlant.from_polynomials(num, den, self.delay)


class HeaterStep(NamedTuple):
    """One step of a `Heater`'s equations, branch-free, so that a fit and a loop's lanes share it.

    The state is the drive after each lag, then the temperatures of the second mass and the body.
    Each lag hands on its mean over the step, so that no heat is lost or made. The rates are
    already multiplied by the step, and corrected as the trapezoidal rule does.
    """

    quick_kept: float
    quick_mean: float
    slow_kept: float
    slow_mean: float
    heating: float
    droop: float
    convection: float
    radiation: float
    soak: float
    following: float
    ambient: float

    @classmethod
    def of(cls, heater: Heater, step: float) -> "HeaterStep":
        """Discretise the heater's equations for a step of this many seconds."""
        quick, slow = step / heater.quick_lag, step / heater.slow_lag
        span = step / (1 + step * (heater.convection + heater.soak) / 2)
        return cls(
            quick_kept=math.exp(-quick),
            quick_mean=-math.expm1(-quick) / quick,
            slow_kept=math.exp(-slow),
            slow_mean=-math.expm1(-slow) / slow,
            heating=float(span * heater.heating),
            droop=float(heater.droop),
            convection=float(span * heater.convection),
            radiation=float(span * heater.radiation / (4 * (heater.ambient + KELVIN) ** 3)),
            soak=float(span * heater.soak),
            following=float(step / (heater.soak_time + step / 2)),
            ambient=float(heater.ambient),
        )

    def moved(self, state: Floats, drive: Any, cooling: Any) -> Floats:
        """The state one step later. `cooling` is a fan's added convection, times the step."""
        early, late, soaked, body = state
        mean = drive + (early - drive) * self.quick_mean
        power = mean + (late - mean) * self.slow_mean
        rise, hot, cold = body - self.ambient, body + KELVIN, self.ambient + KELVIN
        radiated = self.radiation * (hot * hot + cold * cold) * (hot + cold)
        change = (
            self.heating * power / (1 + self.droop * rise)
            - (self.convection + radiated + cooling) * rise
            - self.soak * (body - soaked)
        )
        return (
            drive + (early - drive) * self.quick_kept,
            mean + (late - mean) * self.slow_kept,
            soaked + (body + 0.5 * change - soaked) * self.following,
            body + change,
        )


class HeaterStepper(NamedTuple):
    """The heater sampled at a control period, with the interface of `plants.stepping`.

    The state is the last two inputs, then the heater's own. `late` is the fraction of a period in
    the dead time, counted in sub-steps. The input is counted from `drive`.
    """

    step: HeaterStep
    rest: Floats
    parts: int
    late: float
    drive: float

    def advance(self, state: Floats, drive: Any) -> Floats:
        return self.resume((state[1], drive, *state[2:]), 0.0)

    def resume(self, state: Floats, part: Any) -> Floats:
        older, newer, *own = state
        drive = newer + np.clip(self.late - part, 0.0, 1.0) * (older - newer)
        return older, newer, *self.step.moved(tuple(own), self.drive + drive, 0.0)

    def read(self, state: Floats, noise: Any) -> Any:
        return state[-1]


@dataclass(frozen=True, eq=False)
class HeaterDynamics(NonlinearDynamics):
    """A `Heater` as a plant to tune on. Its steady states and linearisations have closed forms."""

    plant: Any

    @classmethod
    def of(
        cls, name: str, values: Mapping[str, float], limits: tuple[float, float]
    ) -> "HeaterDynamics":
        """Build the plant from named values: the heater's parameters, and any sensor effects."""
        heater = Heater(**{key: values[key] for key in Heater._fields})
        for key in ("heating", "convection", "quick_lag", "slow_lag", "soak_time"):
            if not values[key] > 0:
                raise PlantError(f"{key} is {values[key]:g}. Give a value above 0.")
        for key in ("radiation", "droop", "soak"):
            if values[key] < 0:
                raise PlantError(f"{key} is {values[key]:g}. Give 0 or more.")
        return cls(name, heater, values, limits)

    def effect(self, name: str) -> float:
        return float(self.values.get(name, IDEAL_IN_A_LOOP[name]))

    def holding(self, output: float) -> OperatingPoint:
        hottest = self.plant.level_under(self.limits[1])
        if output > hottest:
            within_reach = self.plant.level_under(_ROOM_TO_ACT * self.limits[1])
            raise PlantError(
                f"At its most power, a drive of {self.limits[1]:g}, the heater levels off at "
                f"{hottest:.1f} °C, so no gains can reach {output:g} °C. Tune for a lower "
                f"temperature, such as {within_reach:.0f} °C. To get hotter, it needs more power "
                "or less loss: check any cap on its power, and insulate it."
            )
        if output < self.plant.ambient - _ROUNDING:
            raise PlantError(
                f"The heater cannot hold {output:.4g} °C, which is below the room's "
                f"{self.plant.ambient:.3g} °C. Choose a move that stays above that."
            )
        return super().holding(output)

    def _rest(self, inputs: tuple[float, float], output: float | None) -> OperatingPoint | None:
        heater = self.plant
        level = heater.level_under(max(inputs[0], 0.0)) if output is None else output
        drive = heater.holding(max(level, heater.ambient))
        input, state = self.before_dead_band(drive), (drive, drive, level, level)
        return OperatingPoint(self, input, level, heater.linear_at(level), drive, state)

    def _inner(self, point: OperatingPoint, period: float, added_delay: float) -> tuple[Any, int]:
        delay, fraction = split_delay(self.plant.delay + added_delay, period)
        parts = math.ceil(period / _LONGEST_STEP)
        step, rest = HeaterStep.of(self.plant, period / parts), (0.0, 0.0, *point.state)
        return HeaterStepper(step, rest, parts, fraction * parts, point.drive), delay
