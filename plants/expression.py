"""Plants written as text, such as exp(-0.5*s)/(s+1)^3. The text is parsed, never run."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, NoReturn

import numpy as np

from plants.errors import PlantError
from plants.linear import MAX_ORDER, LinearPlant

MAX_LENGTH = 2000
MAX_NESTING = 50

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\*\*|exp|pi|[A-Za-z_]\w*|\S")
_RESERVED = "s", "exp", "pi"
_TYPESET = str.maketrans({"−": "-", "–": "-", "·": "*", "×": "*", "²": "^2", "³": "^3"})


class _Term(NamedTuple):
    num: np.ndarray
    den: np.ndarray = np.ones(1)
    delay: float = 0.0

    def inverse(self) -> "_Term":
        return _Term(self.den, self.num, -self.delay)

    def negative(self) -> "_Term":
        return self._replace(num=-self.num)


def parameter_names(text: str) -> list[str]:
    words = _TOKEN.findall(text[:MAX_LENGTH].translate(_TYPESET))
    return [word for word in dict.fromkeys(words) if word.isidentifier() and word not in _RESERVED]


def parse_plant(text: str, values: Mapping[str, float] | None = None) -> LinearPlant:
    """Parse a transfer function in s into a plant.

    `values` gives the named parameters in the text.
    """
    if len(text) > MAX_LENGTH:
        raise PlantError(f"The plant is over {MAX_LENGTH} characters long. Simplify it.")
    with np.errstate(all="ignore"):  # Overflow is reported as a coefficient that is not finite.
        term = _Parser(text, values or {}).whole()
    return LinearPlant.from_polynomials(term.num, term.den, term.delay + 0.0)


class _Parser:
    def __init__(self, text: str, values: Mapping[str, float]) -> None:
        self.text, self.values = text, values
        self.tokens: list[str] = [*_TOKEN.findall(text.translate(_TYPESET)), ""][::-1]
        self.nesting = 0

    def whole(self) -> _Term:
        term = self.sum()
        if self.tokens[-1]:
            self.unexpected("an operator")
        return term

    def sum(self) -> _Term:
        total = self.product()
        while self.tokens[-1] in ("+", "-"):
            term = self.product()
            if not math.isclose(term.delay, total.delay):
                self.fail("its terms have different dead times", "Use one exp() for the whole")
            if np.array_equal(term.den, total.den):
                total = total._replace(num=np.polyadd(total.num, term.num))
            else:
                num = np.polyadd(np.polymul(total.num, term.den), np.polymul(term.num, total.den))
                total = _Term(num, np.polymul(total.den, term.den), total.delay)
        return total

    def product(self) -> _Term:
        total, divided = self.signed(), False
        while True:
            if operator := self.take("*", "/"):
                divided = operator == "/"
            elif self.tokens[-1] not in ("(", *_RESERVED, *self.values):
                return total
            elif divided:
                self.fail(
                    "it is unclear how much lies under the /",
                    "Bracket the denominator, as in 1/(s*(s+1))",
                )
            factor = self.signed()
            total = self.times(total, factor.inverse() if divided else factor)

    def signed(self) -> _Term:
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign == "-"
        term = self.atom()
        if self.take("^", "**"):
            term = self.power(term)
        return term.negative() if negative else term

    def power(self, base: _Term) -> _Term:
        sign = -1 if self.take("+", "-") == "-" else 1
        exponent = sign * self.constant(self.atom(), "a power is not a number")
        if len(base.num) == len(base.den) == 1 and not base.delay:
            return _Term((base.num / base.den) ** exponent)
        if not exponent.is_integer() or abs(exponent) > MAX_ORDER:
            self.fail(f"it has the power {exponent:g}", f"Use whole powers up to {MAX_ORDER}")
        total = _Term(np.ones(1))
        for _ in range(int(abs(exponent))):
            total = self.times(total, base)
        return total.inverse() if exponent < 0 else total

    def atom(self) -> _Term:
        if self.take("s"):
            return _Term(np.array([1.0, 0.0]))
        if self.take("pi"):
            return _Term(np.array([math.pi]))
        if self.take("exp"):
            inner = self.bracketed()
            if len(inner.num) > 2 or inner.num[-1] != 0:
                self.fail("exp() holds something other than a dead time", "Write exp(-0.5*s)")
            slope = inner._replace(num=inner.num[:1])
            return _Term(np.ones(1), delay=-self.constant(slope, "exp() holds no dead time"))
        if name := self.take(*self.values):
            return _Term(np.array([self.values[name]]))
        if re.match(r"\.?[0-9]", self.tokens[-1]):
            return _Term(np.array([float(self.tokens.pop())]))
        return self.bracketed("a number, s, exp or (")

    def bracketed(self, expected: str = "(") -> _Term:
        if not self.take("("):
            self.unexpected(expected)
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(f"its brackets nest over {MAX_NESTING} deep", "Simplify it")
        term = self.sum()
        self.nesting -= 1
        if not self.take(")"):
            self.unexpected(")")
        return term

    def times(self, left: _Term, right: _Term) -> _Term:
        num, den = np.polymul(left.num, right.num), np.polymul(left.den, right.den)
        if not den.any():
            self.fail("it divides by zero", "Check its numbers")
        if max(len(num), len(den)) > 2 * MAX_ORDER:
            self.fail(f"its order is above the limit of {MAX_ORDER}", "Drop its fastest modes")
        return _Term(num, den, left.delay + right.delay)

    def constant(self, term: _Term, complaint: str) -> float:
        if len(term.num) > 1 or len(term.den) > 1 or term.delay:
            self.fail(complaint)
        return float(term.num[0] / term.den[0])

    def take(self, *options: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in options else ""

    def unexpected(self, expected: str) -> NoReturn:
        found = repr(self.tokens[-1]) if self.tokens[-1] else "the end"
        self.fail(f"expected {expected} but found {found}")

    def fail(self, cause: str, remedy: str = "Write it like 2*exp(-0.5*s)/(3*s+1)^2") -> NoReturn:
        raise PlantError(f"Cannot read the plant {self.text!r}: {cause}. {remedy}.")
