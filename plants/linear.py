"""A linear plant with one input, one output and an exact dead time."""

import math
import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from plants.errors import PlantError

MAX_ORDER = 20


def check_order(order: int) -> None:
    if order > MAX_ORDER:
        raise PlantError(
            f"The plant's order is {order}, and the limit is {MAX_ORDER}. "
            "Drop its fastest modes, or fold them into the dead time."
        )


def check_delay(delay: float) -> None:
    if not isinstance(delay, numbers.Real) or not 0 <= delay < math.inf:
        raise PlantError(
            f"The dead time is {delay}. No plant answers before its input: "
            "give a plain number of zero or more "
            "seconds, as in exp(-0.5*s)."
        )


@dataclass(frozen=True, eq=False)
class LinearPlant:
    """State space, delayed by `delay` seconds. `period` is None in continuous time.

    Polynomials would not do: sampled fast, they lose even the sign of the gain to rounding.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: float
    delay: float = 0.0
    period: float | None = None

    def __post_init__(self) -> None:
        check_order(self.order)
        if not np.isfinite(self.system_matrix).all():
            raise PlantError("The plant has a coefficient that is not finite. Check its numbers.")
        check_delay(self.delay)
        if self.d == 0 and not (self.b.any() and self.c.any()):
            raise PlantError("The plant is zero: its input has no effect. Give it a gain.")

    @classmethod
    def from_polynomials(
        cls,
        numerator: ArrayLike,
        denominator: ArrayLike,
        delay: float = 0.0,
        period: float | None = None,
    ) -> Self:
        """Build a plant from a transfer function's coefficients, highest power first."""
        check_delay(delay)
        num, den = (np.trim_zeros(np.array(p, float), "f") for p in (numerator, denominator))
        if len(den) == 0:
            raise PlantError("The plant's denominator is zero. Check its numbers.")
        if len(num) > len(den):
            raise PlantError(
                f"The plant is improper: it has more zeros ({len(num) - 1}) than poles "
                f"({len(den) - 1}). Add the lags that the real plant has, such as 1/(0.01*s+1)."
            )
        while len(num) > 1 and num[-1] == den[-1] == 0:
            num, den = num[:-1], den[:-1]
        while period and den[-1] == 0 and len(den) > len(num) + 1:
            den, delay = den[:-1], delay + period  # Poles at z = 0 are dead time.
        order = len(den) - 1
        check_order(order)
        with np.errstate(all="ignore"):
            num, den = np.pad(num, (order + 1 - len(num), 0)) / den[0], den / den[0]
            a = np.eye(order, k=-1)
            a[:1] = -den[1:]
            b, c = np.eye(1, order)[0], num[1:] - num[0] * den[1:]
        return cls(a, b, c, float(num[0]), delay, period).balanced()

    def pruned(self) -> Self:
        """The same plant without states that never reach the output, as an angle under speed."""
        seen = self.c != 0
        for _ in range(self.order):
            seen = seen | self.a[seen].any(axis=0)
        return replace(self, a=self.a[np.ix_(seen, seen)], b=self.b[seen], c=self.c[seen])

    def balanced(self) -> Self:
        """The same plant with its states rescaled, so that its time scale costs no digits."""
        if self.order == 0:
            return self
        a, _, _, scale, _ = scipy.linalg.lapack.dgebal(self.a, scale=1)
        return replace(self, a=a, b=self.b / scale, c=self.c * scale)

    @property
    def order(self) -> int:
        return len(self.b)

    @property
    def system_matrix(self) -> np.ndarray:
        matrix = np.empty((self.order + 1, self.order + 1))
        matrix[:-1, :-1], matrix[:-1, -1] = self.a, self.b
        matrix[-1, :-1], matrix[-1, -1] = self.c, self.d
        return matrix

    @cached_property
    def poles(self) -> np.ndarray:
        """The poles in the s-plane, in rad/s, for a discrete plant too.

        Integrators are exactly 0.
        """
        roots = np.linalg.eigvals(self._rates).astype(complex)
        roots[np.argsort(np.abs(roots))[: self.integrators]] = 0
        return self._in_s(roots)

    @property
    def growth(self) -> float:
        """The growth rate of the fastest unstable pole, in 1/s, or 0 if there is none."""
        beyond_rounding = self.poles.real > 1e-6 * np.abs(self.poles)
        return float(self.poles.real.max(initial=0, where=beyond_rounding))

    @cached_property
    def zeros(self) -> np.ndarray:
        roots = np.roots(self.polynomials[0]).astype(complex)
        return self._in_s(np.where(np.abs(roots) <= self._rounding, 0, roots))

    @cached_property
    def integrators(self) -> int:
        """The number of integrators.

        They are counted by rank, since rounding splits a repeated eigenvalue by far more than
        itself.
        """
        matrix = self._rates
        while len(matrix):
            _, sizes, axes = np.linalg.svd(matrix)
            if sizes[-1] > self._rounding:
                break
            matrix = axes[:-1] @ matrix @ axes[:-1].T
        return self.order - len(matrix)

    @cached_property
    def gain(self) -> float:
        """The steady-state gain. For an integrating plant, that of the rest: K in K/s."""
        num, den = self.polynomials
        return float(num[-1] / den[-1 - self.integrators])

    @property
    def direction(self) -> float:
        """The sign that a controller's gains must have.

        With integral action no other sign is stable.
        """
        return float(np.sign(self.polynomials[0][-1]))

    @cached_property
    def critical_frequency(self) -> float:
        """The frequency in rad/s at which the phase lag reaches about 180°, which bounds feedback.

        A slower zero that does not ring gives back the lag of the pole that it is paired with.
        """
        lags = np.append(self.poles[self.poles != 0], self.zeros[self.zeros.real > 0])
        corners = np.append(np.abs(lags), 1 / self.delay if self.delay else [])
        if len(corners) == 0:  # Nothing but the gain sets a time scale.
            return abs(self.gain) ** (1 / self.integrators) if self.integrators else 1.0
        frequencies = np.geomspace(corners.min() / 10, corners.max() * 4, 500)

        def phase_of(roots: np.ndarray) -> np.ndarray:
            return np.arctan2(frequencies[:, None] - roots.imag, np.abs(roots.real)).sum(axis=1)

        def half_turn(phase: np.ndarray) -> float:
            return float(frequencies[phase >= math.pi].min(initial=frequencies[-1]))

        phase = phase_of(lags) + frequencies * self.delay + (math.pi / 2 if self.integrators else 0)
        leads = self.zeros[-self.zeros.real > np.abs(self.zeros.imag)]
        return half_turn(phase - phase_of(leads[np.abs(leads) < half_turn(phase)]))

    def response(self, frequency: float) -> complex:
        """The frequency response of a continuous plant, at a frequency in rad/s."""
        num, den = (np.polyval(part, 1j * frequency) for part in self.polynomials)
        return complex(num / den * np.exp(-1j * frequency * self.delay))

    def deviation(self, nominal: "LinearPlant", frequencies: np.ndarray) -> np.ndarray:
        """The complex logarithm of this plant's frequency response over the nominal one's.

        Its real part is the error in log gain, and its imaginary part the error in phase, in
        radians.
        """
        s = 1j * frequencies
        (a, b), (c, d) = ([np.polyval(part, s) for part in p.polynomials] for p in (self, nominal))
        return np.log(a * d / (b * c)) - s * (self.delay - nominal.delay)

    @property
    def reach(self) -> float:
        """How far a unit of input moves the output: the steady-state gain.

        For an integrating plant it is taken over a loop's response time, 4 / `critical_frequency`.
        """
        return self.gain * (4 / self.critical_frequency) ** self.integrators

    @property
    def lateness(self) -> float:
        """The mean delay in seconds from the lags, less that from the zeros.

        Dead time is not counted.
        """
        poles, zeros = (roots[roots != 0] for roots in (self.poles, self.zeros))
        return max(float((1 / zeros).real.sum() - (1 / poles).real.sum()), 0.0)

    def later(self, seconds: float) -> Self:
        return self.scaled(added_delay=seconds) if seconds else self

    def scaled(self, gain: float = 1.0, pace: float = 1.0, added_delay: float = 0.0) -> Self:
        """The same plant with `gain` times the gain, and lags that are `pace` times as quick."""
        a, b = pace * self.a, pace * gain * self.b
        plant = replace(self, a=a, b=b, d=gain * self.d, delay=self.delay + added_delay)
        # Roots are slow to find, and these follow from any that are known.
        known = vars(self).keys() & {"poles", "zeros"}
        vars(plant).update({name: pace * vars(self)[name] for name in known})
        return plant

    def steady_input(self, output: float) -> float:
        """The input that holds this output."""
        return 0.0 if self.integrators else output / self.gain

    @cached_property
    def polynomials(self) -> tuple[np.ndarray, np.ndarray]:
        """Numerator and denominator in s or, for a discrete plant, in (z − 1)/period."""
        if self.order == 0:
            return np.array([self.d]), np.ones(1)
        den = np.poly(self._rates).real
        # Horner's rule on the resolvent: unlike a difference of determinants, it keeps exact zeros.
        b = self.b / (self.period or 1.0)
        num, column = self.d * den, np.zeros(self.order)
        for power in range(self.order):
            column = self._rates @ column + den[power] * b
            terms = self.c * column
            if abs(terms.sum()) > 1e-12 * np.abs(terms).sum():
                num[power + 1] += terms.sum()
        return num[np.argmax(num != 0) :], den

    @property
    def _rates(self) -> np.ndarray:
        return self.a if self.period is None else (self.a - np.eye(self.order)) / self.period

    @property
    def _rounding(self) -> float:
        return 1e-13 * float(np.abs(self.a).sum()) / (self.period or 1.0)

    def _in_s(self, roots: np.ndarray) -> np.ndarray:
        if self.period is None:
            return roots
        z = 1 + self.period * roots
        return np.log(np.where(np.abs(z) < 1e-3, 1e-3, z)) / self.period
