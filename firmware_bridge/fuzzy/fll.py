"""A fuzzy controller in FuzzyLite's language, FLL."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

from firmware_bridge.export.names import check_name
from firmware_bridge.export.target import Handover
from firmware_bridge.fuzzy.law import FACTORS, FuzzyLaw
from firmware_bridge.fuzzy.rule_base import SET_NAMES, RuleBase
from firmware_bridge.graph.graph import Floats


def fll(rules: RuleBase, handover: Handover) -> str:
    """Write a fuzzy controller in FLL.

    The engine holds the rules and the schedule. Its comments give the control law around them.
    """
    law, _, _, name, notes, *_ = handover
    check_name(name)
    plain = (" ".join(note.encode("ascii", "replace").decode().split()) for note in notes)
    comments = [
        f"A fuzzy controller from loop-tuner. {rules.summary}",
        *(line for note in plain for line in ("", *textwrap.wrap(note, 96))),
        "",
        *_law(rules, law),
    ]
    lines = [*(f"# {line}".rstrip() for line in comments), f"Engine: {name}"]
    lines += _input("error", SET_NAMES[rules.sets], rules.error_peaks)
    lines += _input("rate", SET_NAMES[rules.sets], rules.rate_peaks)
    if rules.scheduled:
        lines += _schedule(rules)
    for output in rules.outputs:
        lines += (_sugeno if rules.inference == "sugeno" else _mamdani)(rules, output)
    return "\n".join(lines) + "\n"


def _law(rules: RuleBase, law: FuzzyLaw) -> Iterator[str]:
    period, low, high = law.period, law.low, law.high
    decay, tracking = map(float, law.parts(law.coefficients(rules.gains)).times)
    action, trim = (f" + {name}_factor * {name}" for name in ("action", "trim"))
    if rules.scheduled:
        yield "The factors are outputs that depend on the setpoint alone. Whenever it changes,"
        yield "process the engine once to get them, before the step below."
    else:
        yield from (f"{name}_factor = {getattr(rules.levels[0], name)!r}" for name in FACTORS)
    yield ""
    yield f"Every {period:g} s, with the reading y:"
    yield f"  slope += {decay!r} * ((last_y - y) / {period!r} - slope)"
    yield "  error = error_factor * (setpoint - y)"
    yield "  rate = rate_factor * slope"
    yield "  process the engine"
    yield "  integral += kick_factor * (setpoint - last_setpoint)" + (
        f"{trim} * {period!r}" if "trim" in rules.outputs else ""
    )
    yield "  wanted = integral" + (action if "action" in rules.outputs else "")
    yield f"  output = wanted, clamped from {low:g} to {high:g}"
    yield f"  integral += {tracking!r} * (output - wanted)"
    yield "At the first step, slope is 0, and last_y and last_setpoint are y. The integral starts"
    yield "at 0, or at the output now applied."


def _input(name: str, sets: Sequence[str], peaks: Sequence[float]) -> list[str]:
    """The FLL lines of an input with triangular sets.

    A value beyond the range counts as its end.
    """
    corners = peaks[0], *peaks, peaks[-1]
    return _block(
        f"InputVariable: {name}",
        f"range: {peaks[0]!r} {peaks[-1]!r}",
        "lock-range: true",
        *_triangles(sets, corners),
    )


def _schedule(rules: RuleBase) -> list[str]:
    levels = {f"L{number}": level for number, level in enumerate(rules.levels, 1)}
    lines = _input("setpoint", list(levels), [level.setpoint for level in rules.levels])
    for name in FACTORS:
        values = {label: getattr(level, name) for label, level in levels.items()}
        lines += _constants(f"{name}_factor", values)
    consequents = {at: " and ".join(f"{name}_factor is {at}" for name in FACTORS) for at in levels}
    sentences = [f"if setpoint is {at} then {then}" for at, then in consequents.items()]
    return lines + _rule_block("schedule", "AlgebraicProduct", sentences)


def _sugeno(rules: RuleBase, output: str) -> list[str]:
    """The FLL lines of a Sugeno output and its rules.

    Each has a constant named after its two sets.
    """
    cells = list(product(SET_NAMES[rules.sets], repeat=2))
    values = [value for row in getattr(rules, output) for value in row]
    terms = {f"{row}_{column}": value for (row, column), value in zip(cells, values, strict=True)}
    sentences = [f"if error is {e} and rate is {r} then {output} is {e}_{r}" for e, r in cells]
    return _constants(output, terms) + _rule_block(output, "AlgebraicProduct", sentences)


def _mamdani(rules: RuleBase, output: str) -> list[str]:
    inputs, table = SET_NAMES[rules.sets], getattr(rules, output)
    names = rules.output_sets(output)
    peaks = list(names)
    foot = 2 * peaks[-1] - peaks[-2]
    # FuzzyLite sums the centroid over even slices, and the narrowest set needs several.
    slices = max(1000, math.ceil(20 * foot / min(b - a for a, b in pairwise(peaks))))
    sentences = [
        f"if error is {row} and rate is {column} then {output} is {names[peak]}"
        for row, entries in zip(inputs, table, strict=True)
        for column, peak in zip(inputs, entries, strict=True)
    ]
    if len(names) == rules.sets:  # The error's set alone decides.
        pairs = zip(inputs, names.values(), strict=True)
        sentences = [f"if error is {row} then {output} is {name}" for row, name in pairs]
    terms = _triangles(list(names.values()), (-foot, *peaks, foot))
    return [
        *_output(output, (-foot, foot), "Maximum", f"Centroid {slices}", terms),
        *_rule_block(output, "Minimum", sentences),
    ]


def _triangles(names: Sequence[str], corners: Floats) -> list[str]:
    return [
        f"term: {name} Triangle {' '.join(map(repr, corners[at : at + 3]))}"
        for at, name in enumerate(names)
    ]


def _constants(name: str, values: dict[str, float]) -> list[str]:
    terms = [f"term: {label} Constant {value!r}" for label, value in values.items()]
    ends = min(values.values()), max(values.values())
    return _output(name, ends, "none", "WeightedAverage TakagiSugeno", terms)


def _output(
    name: str, ends: Floats, aggregation: str, defuzzifier: str, terms: list[str]
) -> list[str]:
    return _block(
        f"OutputVariable: {name}",
        f"range: {ends[0]!r} {ends[1]!r}",
        "lock-range: false",
        f"aggregation: {aggregation}",
        f"defuzzifier: {defuzzifier}",
        "default: nan",
        "lock-previous: false",
        *terms,
    )


def _rule_block(name: str, norm: str, sentences: list[str]) -> list[str]:
    return _block(
        f"RuleBlock: {name}_rules",
        f"conjunction: {norm}",
        "disjunction: none",
        f"implication: {norm}",
        "activation: General",
        *(f"rule: {sentence}" for sentence in sentences),
    )


def _block(title: str, *entries: str) -> list[str]:
    return [title, *(f"  {entry}" for entry in ("enabled: true", *entries))]
