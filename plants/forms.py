"""The families of linear models that a log can be fitted to."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from plants.linear import LinearPlant


@dataclass(frozen=True)
class Form:
    """A family of transfer functions with dead time, given by its counts of poles and zeros.

    Each is (gain + numerator_1·s + …)·exp(−delay·s) over `order` lags, and over s `integrating`
    times.

    Lags come in pairs, τ²s² + 2ζτs + 1, and an odd one out is τs + 1. An `unstable` one is also
    over 1 − growth_time·s. A *shape* lists each lag's τ and ζ in that order, then any growth time.
    A model's parameters are numerator, shape and delay.
    """

    name: str
    order: int
    integrating: int = 0
    zeros: int = 0
    unstable: bool = False

    @classmethod
    def of(cls, order: int, integrating: int, zeros: int, unstable: bool) -> "Form":
        """The structure with these counts, under its standard name (as "fopdt") if it has one."""
        general = cls("unstable" if unstable else "tf", order, integrating, zeros, unstable)
        same = (known for known in STANDARD.values() if replace(known, name="tf") == general)
        return next(same, general)

    @property
    def states(self) -> int:
        return self.order + self.integrating + self.unstable

    @property
    def shape_names(self) -> list[str]:
        kinds = ("time_constant", "damping")
        numbered = self.order > 2
        lags = [kinds[i % 2] + (f"_{i // 2 + 1}" if numbered else "") for i in range(self.order)]
        return [*lags, "growth_time"] if self.unstable else lags

    @property
    def names(self) -> list[str]:
        numerator = [f"numerator_{power + 1}" for power in range(self.zeros)]
        return ["gain", *numerator, *self.shape_names, "delay"]

    def poles(self, shapes: np.ndarray) -> np.ndarray:
        """A row of poles for each row of shapes."""
        poles = np.zeros((len(shapes), self.states), complex)
        for i in range(0, self.order - 1, 2):
            tau, zeta = shapes[:, i], shapes[:, i + 1]
            spread = zeta + np.sqrt(zeta * zeta - 1 + 0j)
            poles[:, i], poles[:, i + 1] = -spread / tau, -1 / (spread * tau)
        if self.order % 2:
            poles[:, self.order - 1] = -1 / shapes[:, self.order - 1]
        if self.unstable:
            poles[:, self.order] = 1 / shapes[:, self.order]
        return poles

    def plant(self, parameters: np.ndarray) -> LinearPlant:
        numerator, shape, (delay,) = np.split(parameters, [self.zeros + 1, len(parameters) - 1])
        lags, growth = np.split(shape, [self.order])
        pairs = zip(lags[::2], lags[1::2], strict=False)
        factors = [[tau * tau, 2 * zeta * tau, 1.0] for tau, zeta in pairs]
        factors += [[tau, 1.0] for tau in (*lags[self.order // 2 * 2 :], *-growth)]
        factors += [[1.0, 0.0]] * self.integrating
        denominator = reduce(np.convolve, factors, np.ones(1))
        return LinearPlant.from_polynomials(numerator[::-1], denominator, float(delay))


STANDARD = {
    structure.name: structure
    for structure in (
        Form("ipdt", 0, integrating=1),
        Form("fopdt", 1),
        Form("ipdt-lag", 1, integrating=1),
        Form("sopdt", 2),
    )
}
"""The standard process models with dead time, by name, the simplest first."""

UNSTABLE = [Form("unstable", order, unstable=True) for order in (0, 1)]
"""Structures with one unstable pole: a process that runs away, and anything that falls over."""

DOUBLE = [Form("tf", order, integrating=2) for order in (0, 1)]
"""Structures with a double integrator: a mass with no friction, such as a ball on a beam."""
