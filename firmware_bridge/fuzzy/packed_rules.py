"""Fuzzy rules as tuner_fuzzy.h takes them, in a header or over the wire."""

from itertools import chain, zip_longest
from typing import NamedTuple

from firmware_bridge.fuzzy.law import FuzzyLaw, Sugeno
from firmware_bridge.graph.graph import Floats


class PackedRules(NamedTuple):
    law: FuzzyLaw
    values: Floats

    @property
    def shape(self) -> tuple[int, int, int]:
        """The inference method's code, the number of sets above zero, and the number of levels."""
        inference = self.law.inference
        number = 0 if isinstance(inference, Sugeno) else 1 + bool(inference.incremental)
        return number, self.law.side, len(self.law.levels)

    @property
    def groups(self) -> dict[str, Floats]:
        """The numbers in their order, under titles for a reader."""
        parts = self.law.parts([*map(float, self.law.coefficients(self.values))])
        return {
            "the period": (self.law.period,),
            "the levels' setpoints": self.law.levels,
            "the rate's filter, and the integral's tracking": parts.times,
            "each level's factors: error, rate, action, trim and kick": parts.factors,
            "the error's stretches": parts.error_peaks,
            "the rate's stretches": parts.rate_peaks,
            "the action's outputs": parts.action,
            "the trim's outputs": parts.trim,
        }

    def pieces(self, size: int) -> list[Floats]:
        """Split the shape and the numbers into messages of `size` floats, padded with zeros."""
        numbers = *self.shape, *chain(*self.groups.values())
        return list(zip_longest(*[iter(numbers)] * size, fillvalue=0.0))
