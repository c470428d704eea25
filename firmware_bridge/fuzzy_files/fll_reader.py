"""Reads FuzzyLite's language, FLL."""

import math
import re
from collections import deque

from firmware_bridge.fuzzy_files import shapes
from firmware_bridge.fuzzy_files.system import (
    MAX_INPUTS,
    MAX_OUTPUTS,
    MAX_RULES,
    MAX_TERMS,
    FuzzySystem,
    Is,
    Joined,
    Reader,
    Rule,
    Variable,
)

MAX_RULE_WORDS = 200

_TERM = re.compile(r"\s*(\S+)\s+(\S+)(.*)")
_OLDER_KEYS = {"accumulation": "aggregation", "lock-valid": "lock-previous"}
_BLOCK_OPERATORS = {
    "conjunction": shapes.CONJUNCTIONS,
    "disjunction": shapes.DISJUNCTIONS,
    "implication": shapes.CONJUNCTIONS,
}


class FllReader(Reader):
    def read(self) -> FuzzySystem:
        self._inputs: list[Variable] = []
        self._outputs: list[Variable] = []
        sentences: list[tuple[int, str, dict[str, str]]] = []
        section: Variable | dict[str, str] | None = None
        for line in self.lines("#"):
            key, colon, value = line.partition("#")[0].partition(":")
            start, key = len(key) + 1, _OLDER_KEYS.get(key.strip(), key.strip())
            if not colon:
                self.fail("this is not of the form `key: value`. Give a file in FuzzyLite's FLL.")
            if key in ("Engine", "description"):
                continue
            if key in ("InputVariable", "OutputVariable"):
                section = Variable(value.strip(), self.offset, [])
                (self._inputs if key == "InputVariable" else self._outputs).append(section)
                self.within("inputs", len(self._inputs), MAX_INPUTS)
                self.within("outputs", len(self._outputs), MAX_OUTPUTS)
            elif key == "RuleBlock":
                section = {}
            elif key == "enabled":
                self.supported("setting", f"{key}: {value.strip()}", ["enabled: true"])
            elif isinstance(section, Variable):
                self._set(section, key, value, start)
            elif section is None:
                self.fail(
                    f"{key[:40]!r} stands before any variable. Give a file in FuzzyLite's FLL."
                )
            elif key == "rule":
                sentences.append((self.offset, value, section))
                self.within("rules", len(sentences), MAX_RULES)
            else:
                self._set_operator(section, key, value.strip())
        for output in self._outputs:
            if not output.defuzzifier or (
                output.defuzzifier == "Centroid" and not output.aggregation
            ):
                self.fail(f"{output.name} needs a defuzzifier and an aggregation.", output.offset)
        return self.system(self._inputs, self._outputs, [self._rule(*each) for each in sentences])

    def _set(self, variable: Variable, key: str, value: str, start: int) -> None:
        keys = ["range", "lock-range", "term"]
        if self._outputs and variable is self._outputs[-1]:
            keys += ["aggregation", "defuzzifier", "default", "lock-previous"]
        word, *more = value.split() or [""]
        match self.supported("key", key, keys):
            case "range":
                variable.ends = self.numbers(value, start)
            case "lock-range":
                variable.is_clamped = self.supported("value", word, ("true", "false")) == "true"
            case "lock-previous":
                variable.holds = self.supported("value", word, ("true", "false")) == "true"
            case "aggregation":
                known = self.supported(key, word, [*shapes.DISJUNCTIONS, "none"])
                variable.aggregation = "" if known == "none" else known
            case "defuzzifier":
                variable.defuzzifier = self.supported(key, word, shapes.DEFUZZIFIERS)
                if more and word == "Centroid":
                    if not re.fullmatch(r"[1-9][0-9]{0,8}", more[0]):
                        self.fail("a Centroid's resolution must be a whole number. Correct it.")
                    variable.resolution = int(more[0])
                elif more:
                    self.supported("kind of system", more[0], ("Automatic", "TakagiSugeno"))
            case "default":
                numbers = self.numbers(value, start)[:1]
                variable.default = next((n for n in numbers if math.isfinite(n.value)), None)
            case "term":
                if not (term := _TERM.match(value)):
                    self.fail("a term needs a name, a shape and its numbers. Correct it.")
                self.supported("shape", term[2], [*shapes.SHAPES, *shapes.FUNCTIONS])
                numbers = self.numbers(term[3], start + term.start(3))
                variable.terms.append(self.term(term[1], term[2], numbers))
                self.within("terms in a variable", len(variable.terms), MAX_TERMS)

    def _set_operator(self, block: dict[str, str], key: str, value: str) -> None:
        if key == "activation" and value in shapes.CONJUNCTIONS:
            key = "implication"  # So it was called before FuzzyLite 6.
        if self.supported("key", key, ["rule", "activation", *_BLOCK_OPERATORS]) == "activation":
            self.supported(key, value, ("General", "none"))
        elif self.supported(key, value, [*_BLOCK_OPERATORS[key], "none"]) != "none":
            block[key] = value

    def _rule(self, offset: int, sentence: str, block: dict[str, str]) -> Rule:
        self.offset, self._block = offset, block
        self._words = words = deque(re.findall(r"[()]|[^\s()]+", sentence))
        self.within("words in a rule", len(words), MAX_RULE_WORDS)
        self._expect("if")
        condition = self._joined("or")
        self._expect("then")
        conclusions = [self._conclusion()]
        while self._takes("and"):
            conclusions.append(self._conclusion())
        weight = self.weight(" ".join(words)) if self._takes("with") else self._end()
        if any(self._outputs[at].defuzzifier == "Centroid" for at, _ in conclusions):
            self._operator("implication")
        return Rule(condition, tuple(conclusions), weight, block.get("implication", ""))

    def _joined(self, word: str) -> Is | Joined:
        """Read conditions that are joined by "or", or by "and", which binds more tightly."""
        parts: list[Is | Joined] = []
        while not parts or self._takes(word):
            parts.append(self._joined("and") if word == "or" else self._condition())
        if len(parts) == 1:
            return parts[0]
        return Joined(self._operator("disjunction" if word == "or" else "conjunction"), (*parts,))

    def _condition(self) -> Is | Joined:
        if self._takes("("):
            inner = self._joined("or")
            self._expect(")")
            return inner
        at, hedges = self._index("input", [each.name for each in self._inputs]), []
        self._expect("is")
        names = [term.name for term in self._inputs[at].terms]
        while self._words and self._words[0] in shapes.HEDGES and self._words[0] not in names:
            hedges.append(self._words.popleft())
        if "any" not in names and self._takes("any"):
            return Is(at, -1, tuple(hedges))
        return Is(at, self._index("set or supported hedge", names), tuple(hedges))

    def _conclusion(self) -> tuple[int, int]:
        at = self._index("output", [each.name for each in self._outputs])
        self._expect("is")
        return at, self._index("term", [term.name for term in self._outputs[at].terms])

    def _operator(self, key: str) -> str:
        if key not in self._block:
            self.fail(f"this rule needs its block's {key}. Give one there.")
        return self._block[key]

    def _index(self, what: str, names: list[str]) -> int:
        if (word := self._words.popleft() if self._words else "") not in names:
            self.fail(f"{word[:40]!r} is no {what} here. Use one of: {', '.join(names)[:300]}.")
        if names.count(word) > 1:  # FuzzyLite takes the first in C++, and the last in Python.
            self.fail(f"{word[:40]!r} names more than one {what}. Give each a name of its own.")
        return names.index(word)

    def _takes(self, word: str) -> bool:
        if is_next := bool(self._words) and self._words[0] == word:
            self._words.popleft()
        return is_next

    def _expect(self, word: str) -> None:
        if not self._takes(word):
            self.fail(f"{word!r} is missing. Write: if error is small then drive is low.")

    def _end(self) -> float:
        """Return the weight of a rule that states none, once nothing is left of it."""
        if self._words:
            self.fail(f"{self._words[0][:40]!r} stands after the rule's end. Correct it.")
        return 1.0
