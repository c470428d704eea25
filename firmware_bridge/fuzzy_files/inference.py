"""A fuzzy system's outputs, on numbers, on arrays, or on the stand-ins of a recording."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from firmware_bridge.fuzzy_files.centroid import Activation, area_and_moment
from firmware_bridge.fuzzy_files.shapes import FUNCTIONS, HEDGES, OPERATORS, SHAPES
from firmware_bridge.fuzzy_files.system import FuzzySystem, FuzzyTerm, Is, Joined, Variable
from firmware_bridge.fuzzy_files.warp import Warp
from firmware_bridge.graph.graph import Floats
from firmware_bridge.user_file import UserFile

FAINTEST = 1e-20
"""An output's rules count as firing if their weight or area is above this, which a float holds."""

DIGITS = 7
"""The significant digits of a number that is written back."""


class Inferred(NamedTuple):
    """An output's value, which means nothing unless some rule `fires`."""

    value: Any
    fires: Any


class WarpedSystem(NamedTuple):
    """A fuzzy system with a warp of each variable's axis, the inputs' first.

    `factors` multiply the Linear terms, by the indices of their output and of the term.
    """

    system: FuzzySystem
    warps: Sequence[Warp]
    factors: Mapping[tuple[int, int], Any]

    @classmethod
    def as_written(cls, system: FuzzySystem) -> Self:
        return cls(system, [Warp()] * (len(system.inputs) + len(system.outputs)), {})

    def range_of(self, variable: int) -> tuple[Any, Any]:
        low, high = (*self.system.inputs, *self.system.outputs)[variable].range
        return self.warps[variable](low), self.warps[variable](high)

    def infer(self, signals: Floats, output: int) -> Inferred:
        """Return one output for these inputs, each of which is first clamped to its range."""
        system, at = self.system, len(self.system.inputs) + output
        inputs = [np.clip(signal, *self.range_of(own)) for own, signal in enumerate(signals)]
        variable, membership = system.outputs[output], functools.cache(self._membership(inputs))
        activations = [
            Activation(term, rule.weight * _degree(rule.condition, membership), rule.implication)
            for rule in system.rules
            for concluded, term in rule.conclusions
            if concluded == output
        ]
        weight: Any
        if not activations:
            return Inferred(0.0, 0.0)
        if variable.defuzzifier == "Centroid":
            weight, total = area_and_moment(variable, self.warps[at], activations)
        else:
            weight = sum(each.degree for each in activations)
            total = sum(
                degree * _consequent(self._numbers(at, term), variable.terms[term], inputs)
                for term, degree, _ in activations
            )
        value = total
        if variable.defuzzifier != "WeightedSum":
            value = total / np.maximum(weight, FAINTEST)
        return Inferred(
            np.clip(value, *self.range_of(at)) if variable.is_clamped else value, weight > FAINTEST
        )

    def default(self, output: int) -> Any:
        """Return what the file gives an output where no rule fires, or None if it gives nothing."""
        variable, at = self.system.outputs[output], len(self.system.inputs) + output
        if variable.defaults_to_middle:
            return sum(self.range_of(at)) / 2
        return self.warps[at](variable.default.value) if variable.default else None

    def file(self) -> UserFile:
        """Return the system's file with the warped numbers, and nothing else changed."""
        changes = {}
        for at, variable in enumerate((*self.system.inputs, *self.system.outputs)):
            own = [*variable.ends, *filter(None, [variable.default])]
            pairs = [(number, self.warps[at](number.value)) for number in own]
            for index, term in enumerate(variable.terms):
                pairs += zip(term.numbers, self._numbers(at, index), strict=True)
            for number, value in pairs:
                if np.isfinite(value) and not np.isclose(value, number.value, 1e-12, 0):
                    changes[number.span] = _decimal(value)
        return self.system.file.edited(changes)

    def _membership(self, inputs: list[Any]) -> Any:
        def membership(at: int, index: int) -> Any:
            if index < 0:  # It is "any".
                return 1.0
            term = self.system.inputs[at].terms[index]
            return SHAPES[term.shape].membership(inputs[at], self._numbers(at, index), term.values)

        return membership

    def _numbers(self, at: int, index: int) -> Floats:
        """Return the warped numbers of a variable's term."""
        count = len(self.system.inputs)
        variable: Variable = (*self.system.inputs, *self.system.outputs)[at]
        term, warp = variable.terms[index], self.warps[at]
        if term.shape not in FUNCTIONS:
            return warp.numbers(term)
        if term.shape == "Constant":
            return (warp(term.values[0]),)
        gain = warp.scale * self.factors.get((at - count, index), 1.0)
        scales = [*(each.scale for each in self.warps[:count]), 1.0]
        return tuple(
            value * gain / scale for value, scale in zip(term.values, scales, strict=False)
        )


def _degree(condition: Is | Joined, membership: Any) -> Any:
    if isinstance(condition, Joined):
        degrees = [_degree(part, membership) for part in condition.parts]
        return functools.reduce(OPERATORS[condition.operator], degrees)
    degree = membership(condition.input, condition.term)
    for hedge in reversed(condition.hedges):
        degree = HEDGES[hedge](degree)
    return degree


def _consequent(numbers: Floats, term: FuzzyTerm, inputs: list[Any]) -> Any:
    if term.shape == "Constant":
        return numbers[0]
    return sum(factor * signal for factor, signal in zip(numbers, [*inputs, 1.0], strict=False))


def _decimal(value: float) -> str:
    return np.format_float_positional(value + 0.0, DIGITS, fractional=False, trim="0")
