"""A law's small-signal behaviour, by automatic differentiation of its recorded step.

Polynomials are in rising powers of 1 − 1/z, which keeps their digits when sampling is fast.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from firmware_bridge.errors import LawError
from firmware_bridge.graph.graph import Floats, flat, record
from firmware_bridge.graph.value import apply
from firmware_bridge.laws.law import Recording

Polynomial = list[Any]

MAX_ORDER = 20
_MAX_MINORS = 2000
_ROUNDING = 1e-13
"""The size below which a coefficient counts as 0.

An integrator may be written as (1 − a) + a, which misses 1 by about this.
"""

_SLOPES: dict[str, Callable[..., Any]] = {
    "add": lambda value, a, b, da, db: da + db,
    "subtract": lambda value, a, b, da, db: da - db,
    "multiply": lambda value, a, b, da, db: da * b + a * db,
    "divide": lambda value, a, b, da, db: (da - value * db) / b,
    "minimum": lambda value, a, b, da, db: apply("where", a > b, db, da),
    "maximum": lambda value, a, b, da, db: apply("where", a < b, db, da),
    "where": lambda value, chooses, a, b, _, da, db: apply("where", chooses, da, db),
    "positive": lambda value, a, da: da,
    "negative": lambda value, a, da: -da,
    "absolute": lambda value, a, da: apply("where", a < 0, -da, da),
    "sqrt": lambda value, a, da: da / (2 * value),
    "exp": lambda value, a, da: da * value,
    "log": lambda value, a, da: da / a,
    "sin": lambda value, a, da: da * np.cos(a),
    "cos": lambda value, a, da: -da * np.sin(a),
    "tanh": lambda value, a, da: da * (1 - value * value),
    # A staircase counts as its mean slope. Comparisons have none.
    "floor": lambda value, a, da: da,
    "rint": lambda value, a, da: da,
}


@dataclass
class _Dual:
    value: Any
    slope: Any = 0.0


class Linearised:
    """The linearisation of a recorded law, with its output limits removed.

    In each method, `fixed` holds the law's settings and its parameters' values.
    """

    def __init__(self, law: Recording) -> None:
        self.law, self._fixed = law, law.settings + len(law.parameters)
        signals = law.step.inputs - self._fixed
        self._step = record(
            lambda f, s: law.step(f[0], -math.inf, math.inf, f[3:], s), self._fixed, signals
        )
        degrees = self._step([0] * self._fixed, [1] * signals, apply=_degree, constant=lambda _: 0)
        self.is_exact = max(degrees) <= 1
        """Whether the law is linear within its limits."""

    @functools.cached_property
    def integrators(self) -> int:
        """The number of integrators in the law.

        They are counted with unrelated parameter values, at no error and at a large one.
        """
        fixed, counts = tuple(np.sqrt(np.linspace(0.3, 0.8, self._fixed))), []
        for error in [0.0] if self.is_exact else [0.0, 1e3]:
            with np.errstate(all="ignore"):
                denominator = _transfer(
                    *self._single(fixed, self.law.start(fixed, 0, 0), error, 0)
                )[1]
            counts.append(len([*takewhile(lambda term: abs(term) < _ROUNDING, denominator)]))
        return max(counts)

    def slopes(self, fixed: Floats, *signals: Any) -> list[Floats]:
        """The Jacobian of outputs and next state: a column per state, setpoint and measurement."""

        def column(by: int) -> Floats:
            duals = (_Dual(x, float(at == by)) for at, x in enumerate(flat((fixed, signals))))
            results = self._step(*duals, apply=_differentiate, constant=_Dual)
            return tuple(result.slope for result in results)

        return [column(by) for by in range(self._fixed, self._step.inputs)]

    def _single(self, fixed: Floats, state: Floats, setpoint: Any, measured: Any) -> Floats:
        """The Jacobian's columns for the states, and its column for the one measurement."""
        columns = self.slopes(fixed, state, self._standing(setpoint), measured)
        return columns[: self.law.states], columns[-1]

    def _standing(self, setpoint: Any) -> Floats:
        return setpoint, *[0.0] * (self.law.setpoints - 1)

    def feedback(self, fixed: Floats, level: Any, output: Any, error: Any) -> list[Polynomial]:
        """The transfer function from −measured to output, as numerator and denominator.

        It is taken at a control error of `error`, from rest at this reading `level` and `output`.
        """
        state = self.law.start(fixed, level, output)
        by_state, by_reading = self._single(fixed, state, level + error, level)
        fraction = _transfer(by_state, [-slope for slope in by_reading])
        for _ in range(self.integrators):
            fraction[1][0] = apply("where", abs(fraction[1][0]) < _ROUNDING, 0.0, fraction[1][0])
            # One that nothing feeds, as with ki = 0, would count as an unstable pole.
            hidden = (fraction[0][0] == 0) & (fraction[1][0] == 0)
            fraction = [
                [apply("where", hidden, b, a) for a, b in pairwise([*p, 0.0])] for p in fraction
            ]
        return fraction

    def tail(self, fixed: Floats, state: Floats, setpoint: Any, output: Any) -> Any:
        """The sum of all later errors, if the loop settles at this setpoint and output.

        It is what the integrator must add to the output that the law would reach with no error.
        """
        if not (self.is_exact and self.law.is_single and self.integrators):
            return 0.0
        numerator, denominator = self.feedback(fixed, setpoint, output, 0.0)
        now, *after = self._step(fixed, state, self._standing(setpoint), setpoint)
        moves = [later - earlier for later, earlier in zip(after, state, strict=True)]
        by_state, by_reading = self._single(fixed, state, setpoint, setpoint)
        drift, lags = _transfer(by_state, [0.0, *moves], by_reading)
        missing = output - now - drift[self.integrators] / lags[self.integrators]
        integrates = (denominator[0] == 0) & (numerator[0] != 0)
        return apply(
            "where", integrates, apply("divide", missing * denominator[1], numerator[0]), 0.0
        )


linearised = functools.cache(Linearised)


def linked(by_state: Sequence[Floats], by_input: Sequence[Any], outputs: int) -> list[int]:
    """The indices of the states that lie on a path from an input to an output."""
    acts = np.array(
        [[not _is_zero(slope) for slope in column] for column in (*by_state, *by_input)]
    )
    feeds, reached = acts[: len(by_state)], acts[len(by_state) :, outputs:].any(axis=0)
    seen = feeds[:, :outputs].any(axis=1)
    for _ in feeds:
        reached, seen = reached | reached @ feeds[:, outputs:], seen | feeds[:, outputs:] @ seen
    return np.flatnonzero(reached & seen).tolist()


def _transfer(
    by_state: Sequence[Floats], by_input: Sequence[Any], *others: Floats
) -> list[Polynomial]:
    """The transfer function to the one output, as det [[I − A/z, −B/z], [C, D]] and det(I − A/z).

    States that neither this input nor the `others` reach are left out.
    """
    kept = linked(by_state, [by_input, *others], outputs=1)
    columns = [*(by_state[j] for j in kept), by_input]
    rows = [
        [[float(at == j) - column[1 + i], column[1 + i]] for j, column in enumerate(columns)]
        for at, i in enumerate(kept)
    ]
    return [_determinant([*rows, [[column[0]] for column in columns]])[:-1], _determinant(rows)]


def _determinant(rows: list[list[Polynomial]]) -> Polynomial:
    """The determinant of a matrix of polynomials, by Laplace expansion.

    That skips the many zeros, and keeps an integrator's zero coefficient exact.
    """

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Polynomial:
        if len(rows) > MAX_ORDER + 1 or minor.cache_info().currsize > _MAX_MINORS:
            raise LawError(
                f"The law's feedback has over {MAX_ORDER} states, or too many that all act on each "
                "other. Use fewer, or arrange them as sections in series."
            )
        total: Polynomial = [0.0] * len(columns) + [float(not columns)]
        for place, column in enumerate(columns):
            for power, factor in enumerate(rows[-len(columns)][column]):
                rest = [] if _is_zero(factor) else minor(columns[:place] + columns[place + 1 :])
                for at, term in enumerate(rest, power):
                    total[at] = apply("subtract" if place % 2 else "add", total[at], factor * term)
        return total

    return minor(tuple(range(len(rows))))


def _is_zero(value: Any) -> bool:
    return isinstance(value, float) and value == 0


def _differentiate(operation: str, *operands: _Dual) -> _Dual:
    values, slopes = [each.value for each in operands], [each.slope for each in operands]
    value = apply(operation, *values)
    if operation not in _SLOPES or all(map(_is_zero, slopes)):
        return _Dual(value)
    return _Dual(value, _SLOPES[operation](value, *values, *slopes))


def _degree(operation: str, *degrees: int) -> int:
    """The polynomial degree of an operation's result in the signals.

    2 stands for any nonlinearity.
    """
    if operation in ("add", "subtract", "negative") or (operation, degrees[0]) == ("where", 0):
        return max(degrees)
    scales = operation == "multiply" or (operation, degrees[-1]) == ("divide", 0)
    return min(sum(degrees) * (1 if scales else 2), 2)
