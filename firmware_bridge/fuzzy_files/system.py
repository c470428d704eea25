"""A fuzzy system as either file holds it, with the place of each number, and the checks on it."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from firmware_bridge.errors import LawError
from firmware_bridge.fuzzy_files.shapes import FUNCTIONS, SHAPES
from firmware_bridge.user_file import Span, UserFile

MAX_INPUTS, MAX_OUTPUTS, MAX_TERMS, MAX_RULES = 4, 8, 128, 700
"""The largest system that is read. Four inputs of five sets each have 625 rules."""

SIZES = 1e-15, 1e15
"""A number is 0, or its size lies between these. A C float then holds what is made of it."""

_WORD = re.compile(r"[^\s,;\[\]]+")


class Number(NamedTuple):
    """A number, and where the file's text holds it."""

    value: float
    span: Span


class FuzzyTerm(NamedTuple):
    """A fuzzy set or a Sugeno consequent, with its numbers in FuzzyLite's order."""

    name: str
    shape: str
    numbers: tuple[Number, ...]

    @property
    def values(self) -> tuple[float, ...]:
        return tuple(number.value for number in self.numbers)


@dataclass
class Variable:
    """An input or an output, which starts at `offset` in the file. `ends` are those of its range.

    The fields from `defuzzifier` on are an output's. Where no rule fires, it `holds` its last
    value, or is its `default`, or the middle of its range. A centroid is summed over `resolution`
    points.
    """

    name: str
    offset: int
    terms: list[FuzzyTerm]
    ends: tuple[Number, ...] = ()
    is_clamped: bool = False
    defuzzifier: str = ""
    aggregation: str = ""
    resolution: int = 100
    holds: bool = False
    default: Number | None = None
    defaults_to_middle: bool = False

    @property
    def range(self) -> tuple[float, float]:
        return self.ends[0].value, self.ends[1].value

    @property
    def reach(self) -> float:
        """The largest size of its value. A Sugeno output's comes of its terms alone."""
        if any(term.shape == "Linear" for term in self.terms):
            return math.inf
        constants = [term.values[0] for term in self.terms if term.shape == "Constant"]
        return max(map(abs, constants or self.range))


class Is(NamedTuple):
    """The condition that an input is in a set, by their indices. `hedges` act from the last."""

    input: int
    term: int
    hedges: tuple[str, ...] = ()


class Joined(NamedTuple):
    """Conditions that an operator joins, from the left."""

    operator: str
    parts: "tuple[Is | Joined, ...]"


class Rule(NamedTuple):
    """A rule, whose `conclusions` are pairs of an output's and a term's index."""

    condition: Is | Joined
    conclusions: tuple[tuple[int, int], ...]
    weight: float
    implication: str


class FuzzySystem(NamedTuple):
    file: UserFile
    inputs: list[Variable]
    outputs: list[Variable]
    rules: list[Rule]


class Reader:
    """What the readers of both formats share: numbers, and refusals that name the line."""

    def __init__(self, file: UserFile) -> None:
        self.file, self.text, self.offset = file, file.plain, 0

    def lines(self, comments: str) -> Iterator[str]:
        """Yield each line that is not blank or a comment. `offset` is where that line starts."""
        for line in re.finditer(r"[^\n]+", self.text):
            if (stripped := line[0].strip()) and stripped[0] not in comments:
                self.offset = line.start()
                yield line[0]

    def fail(self, message: str, offset: int | None = None) -> NoReturn:
        raise LawError(f"{self.file.place(self.offset if offset is None else offset)}: {message}")

    def supported(self, what: str, name: str, known: Collection[str]) -> str:
        if name not in known:
            self.fail(f"the {what} {name[:40]!r} is not supported. Use one of: {', '.join(known)}.")
        return name

    def numbers(self, text: str, start: int) -> tuple[Number, ...]:
        """Read the numbers in a piece of the present line, which begins `start` into it."""
        found, first = [], self.offset + start
        for word in _WORD.finditer(text):
            try:
                value = float(word[0])
            except ValueError:
                self.fail(f"{word[0][:40]!r} is not a number. Write one such as -0.5.")
            if value and math.isfinite(value) and not SIZES[0] <= abs(value) <= SIZES[1]:
                value = 0.0 if abs(value) < 1 else math.copysign(math.inf, value)
            found.append(Number(value, (first + word.start(), first + word.end())))
        return tuple(found)

    def weight(self, text: str) -> float:
        numbers = self.numbers(text, 0)
        if len(numbers) != 1 or not 0 <= numbers[0].value <= 1:
            self.fail("a rule's weight must be one number from 0 to 1. Correct it.")
        return numbers[0].value

    def term(self, name: str, shape: str, numbers: tuple[Number, ...]) -> FuzzyTerm:
        """Return a term, once its numbers are known to make its shape."""
        term = FuzzyTerm(name, self.supported("shape", shape, [*SHAPES, *FUNCTIONS]), numbers)
        values, kinds = term.values, SHAPES[shape].kinds if shape in SHAPES else "x"
        if shape != "Linear" and len(values) != len(kinds):
            self.fail(f"a {shape} has {len(kinds)} numbers, and no height. Correct {name}.")
        is_sound = all(map(math.isfinite, values))
        if shape in ("Triangle", "Trapezoid") and not any(map(math.isnan, values)):
            is_sound = values[1] < math.inf and values[-2] > -math.inf  # An edge may be absent.
        is_sound &= all(value for value, kind in zip(values, kinds, strict=False) if kind in "wsS")
        if shape in SHAPES and SHAPES[shape].is_ordered:
            is_sound &= list(values) == sorted(values)
        if not is_sound or (shape == "Ramp" and values[0] == values[1]):
            self.fail(f"the numbers of {name} make no {shape}. Check their order and their size.")
        return term

    def within(self, what: str, count: int, most: int) -> None:
        if count > most:
            self.fail(f"the system has over {most} {what}, which is the limit. Use fewer.")

    def system(
        self, inputs: list[Variable], outputs: list[Variable], rules: list[Rule]
    ) -> FuzzySystem:
        """Return the system, once its parts are known to fit together."""
        for what, found in (("inputs", inputs), ("outputs", outputs), ("rules", rules)):
            if not found:
                raise LawError(f"{self.file.name} has no {what}. Give a whole fuzzy system.")
        for variable in (*inputs, *outputs):
            self._check(variable, len(inputs))
        return FuzzySystem(self.file, inputs, outputs, rules)

    def _check(self, variable: Variable, inputs: int) -> None:
        self.offset, name = variable.offset, variable.name
        is_sugeno = variable.defuzzifier.startswith("Weighted")
        if len(variable.ends) != 2 or not (
            is_sugeno or 0 < variable.range[1] - variable.range[0] < math.inf
        ):
            self.fail(f"{name} needs a range of two finite numbers, the lower first. Give one.")
        for term in variable.terms:
            if (term.shape in FUNCTIONS) != is_sugeno:
                kinds = "Constant and Linear terms" if is_sugeno else "fuzzy sets"
                self.fail(f"{name} takes only {kinds}, and {term.name} is a {term.shape}.")
            if term.shape == "Linear" and len(term.numbers) not in (inputs, inputs + 1):
                self.fail(f"{term.name} needs a factor for each input, then a constant. Give them.")
