"""Reads the .fis files of MATLAB's Fuzzy Logic Toolbox, which Octave and FuzzyLite write too."""

import re
from typing import NamedTuple

from firmware_bridge.fuzzy_files.system import (
    MAX_INPUTS,
    MAX_OUTPUTS,
    MAX_RULES,
    MAX_TERMS,
    FuzzySystem,
    FuzzyTerm,
    Is,
    Joined,
    Number,
    Reader,
    Rule,
    Variable,
)

_SHAPES: dict[str, tuple[str, tuple[int, ...]]] = {
    "trimf": ("Triangle", (0, 1, 2)),
    "trapmf": ("Trapezoid", (0, 1, 2, 3)),
    "rectmf": ("Rectangle", (0, 1)),
    "rampmf": ("Ramp", (0, 1)),
    "linsmf": ("Ramp", (0, 1)),
    "linzmf": ("Ramp", (1, 0)),
    "smf": ("SShape", (0, 1)),
    "zmf": ("ZShape", (0, 1)),
    "pimf": ("PiShape", (0, 1, 2, 3)),
    "gaussmf": ("Gaussian", (1, 0)),
    "gauss2mf": ("GaussianProduct", (1, 0, 3, 2)),
    "gbellmf": ("Bell", (2, 0, 1)),
    "sigmf": ("Sigmoid", (1, 0)),
    "dsigmf": ("SigmoidDifference", (1, 0, 2, 3)),
    "psigmf": ("SigmoidProduct", (1, 0, 2, 3)),
    "constant": ("Constant", (0,)),
    "linear": ("Linear", ()),
}
"""Each shape's name in FuzzyLite, and where each of its numbers there stands in MATLAB's list."""

_AND = {"min": "Minimum", "prod": "AlgebraicProduct", "bounded_difference": "BoundedDifference"}
_AND |= {"algebraic_product": "AlgebraicProduct"}
_OR = {"max": "Maximum", "probor": "AlgebraicSum", "algebraic_sum": "AlgebraicSum"}
_OR |= {"sum": "UnboundedSum", "bounded_sum": "BoundedSum"}
_DEFUZZIFIERS = {"centroid": "Centroid", "wtaver": "WeightedAverage", "wtsum": "WeightedSum"}

_SECTION = re.compile(r"\s*\[(System|Rules|Input|Output)([0-9]{0,3})\]\s*")
_TERM = re.compile(r"\s*'(.{0,200})'\s*:\s*'([^']*)'\s*,\s*\[(.*)\]\s*")
_RULE = re.compile(r"([^,(]*),([^(]*)\(([^)]*)\)\s*:\s*([12])\s*")


class _KeyEntry(NamedTuple):
    """What follows a key's = sign, where its line starts, and how far into that line it stands."""

    text: str
    offset: int
    start: int


_Section = dict[str, _KeyEntry]


class FisReader(Reader):
    def read(self) -> FuzzySystem:
        sections: dict[str, _Section] = {}
        rows: list[tuple[int, str]] = []
        name = ""
        for line in self.lines("%#"):
            key, equals, value = line.partition("=")
            if heading := _SECTION.fullmatch(line):
                if (name := heading[1] + heading[2]) in sections:
                    self.fail(f"[{name}] stands twice. Keep one.")
                sections[name] = {"": _KeyEntry(name, self.offset, 0)}
            elif name == "Rules":
                rows.append((self.offset, line))
                self.within("rules", len(rows), MAX_RULES)
            elif name and equals and key.strip():
                sections[name][key.strip()] = _KeyEntry(value, self.offset, len(key) + 1)
            else:
                self.fail("this is neither a [section] nor a key=value in one. Give a .fis file.")
        self._sections, self._system = sections, self._section(sections, "System")
        self.supported("type of system", self._word(self._system, "Type"), ("mamdani", "sugeno"))
        inputs = self._variables("Input", MAX_INPUTS)
        outputs = self._variables("Output", MAX_OUTPUTS)
        defuzzifier = self._method("DefuzzMethod", _DEFUZZIFIERS)
        for output in outputs:
            output.defuzzifier, output.defaults_to_middle = (
                defuzzifier,
                defuzzifier != "WeightedSum",
            )
            output.aggregation = self._method("AggMethod", _OR) if defuzzifier == "Centroid" else ""
        implication = self._method("ImpMethod", _AND) if defuzzifier == "Centroid" else ""
        if self._count(self._system, "NumRules", MAX_RULES) != len(rows):
            self.fail(
                f"the file has {len(rows)} rules, and not as many as this says. Save it again."
            )
        rules = [self._rule(*row, inputs, outputs, implication) for row in rows]
        return self.system(inputs, outputs, rules)

    def _section(self, sections: dict[str, _Section], name: str) -> _Section:
        if name not in sections:
            self.fail(f"the section [{name}] is missing. Give a whole .fis file.")
        return sections[name]

    def _entry(self, section: _Section, key: str) -> _KeyEntry:
        """Return a key's entry, whose line is then the one that a refusal names."""
        if key not in section:
            self.fail(f"[{section[''].text}] has no {key}. Add it.", section[""].offset)
        self.offset = section[key].offset
        return section[key]

    def _word(self, section: _Section, key: str) -> str:
        word = self._entry(section, key).text.strip().strip("'")
        return word if key == "Name" else word.lower()

    def _method(self, key: str, known: dict[str, str]) -> str:
        return known[self.supported(key, self._word(self._system, key), known)]

    def _count(self, section: _Section, key: str, most: int) -> int:
        if not re.fullmatch(r"[0-9]{1,9}", word := self._word(section, key)):
            self.fail(f"{key} must be a whole number. Correct it.")
        self.within(key.removeprefix("Num").lower().replace("mfs", "sets"), int(word), most)
        return int(word)

    def _variables(self, kind: str, most: int) -> list[Variable]:
        found = []
        for number in range(1, 1 + self._count(self._system, f"Num{kind}s", most)):
            section = self._section(self._sections, f"{kind}{number}")
            keys = [f"MF{at + 1}" for at in range(self._count(section, "NumMFs", MAX_TERMS))]
            terms = [self._term(self._entry(section, key)) for key in keys]
            name, ends = self._word(section, "Name"), self._entry(section, "Range")
            found.append(Variable(name, ends.offset, terms, self.numbers(ends.text, ends.start)))
        return found

    def _term(self, entry: _KeyEntry) -> FuzzyTerm:
        if not (found := _TERM.fullmatch(entry.text)):
            self.fail("this is not of the form MF1='name':'trimf',[-1 0 1]. Correct it.")
        shape, order = _SHAPES[self.supported("shape", found[2], _SHAPES)]
        numbers: tuple[Number, ...] = self.numbers(found[3], entry.start + found.start(3))
        # Early versions of MATLAB filled every list up with zeros.
        if order and len(numbers) >= len(order) and not any(n.value for n in numbers[len(order) :]):
            numbers = tuple(numbers[at] for at in order)
        return self.term(found[1], shape, numbers)

    def _rule(
        self,
        offset: int,
        line: str,
        inputs: list[Variable],
        outputs: list[Variable],
        implication: str,
    ) -> Rule:
        self.offset = offset
        if not (found := _RULE.fullmatch(line)):
            self.fail("this is not a rule of the form 1 2, 3 (1) : 1. Correct it.")
        asked, given = self._indices(found[1], inputs), self._indices(found[2], outputs)
        if min(given, default=0) < 0:
            self.fail("a negated conclusion is not supported. Give that output a set of its own.")
        parts = [Is(at, abs(n) - 1, ("not",) * (n < 0)) for at, n in enumerate(asked) if n]
        conclusions = tuple((at, number - 1) for at, number in enumerate(given) if number)
        if not parts:
            self.fail("this rule has no condition. Give it one, or delete it.")
        weight, condition = self.weight(found[3]), parts[0]
        if len(parts) == 1:
            return Rule(condition, conclusions, weight, implication)
        key, known = ("AndMethod", _AND) if found[4] == "1" else ("OrMethod", _OR)
        return Rule(Joined(self._method(key, known), (*parts,)), conclusions, weight, implication)

    def _indices(self, text: str, variables: list[Variable]) -> list[int]:
        """Read a set's number for each variable: 0 for none, and negative for its complement."""
        numbers = [number.value for number in self.numbers(text, 0)]
        if len(numbers) != len(variables):
            self.fail("this rule needs a set's number for each input and output. Correct it.")
        for number, variable in zip(numbers, variables, strict=True):
            if not number.is_integer() or abs(number) > len(variable.terms):
                self.fail(
                    f"{variable.name} has no set {number:g}, and hedges as fractions are not "
                    "supported. Correct it."
                )
        return [*map(int, numbers)]
