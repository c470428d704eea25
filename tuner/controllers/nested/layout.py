"""What a cascade is made of, apart from its gains."""

import math
from typing import NamedTuple, Self

import numpy as np

from firmware_bridge.graph.graph import Floats
from tuner.errors import InputError
from tuner.results.requirements import Shape

TYPES = "p", "pi", "pid"
MAX_LOOPS = 3
MAX_EVERY = 1000
"""The longest period of a loop, in samples."""

UNBOUNDED = 1e30
"""Stands for no bound in a shape, since JSON has no infinity."""


class Bounds(NamedTuple):
    """The lowest and the highest setpoint of an inner loop. They are `logged` if a log set them.

    At rest, the loop's signal is `offset` plus `slope` times the actuator's steady input.
    """

    low: float = -UNBOUNDED
    high: float = UNBOUNDED
    logged: float = False
    offset: float = 0.0
    slope: float = 0.0

    @property
    def binds(self) -> bool:
        return self.high - self.low < UNBOUNDED

    def rest(self, input: float) -> float:
        return self.offset + self.slope * input

    def room(self, input: float) -> float:
        """Return how far the setpoint can move from rest, in the direction that has less room."""
        return min(self.high - self.rest(input), self.rest(input) - self.low)


class CascadeLayout(NamedTuple):
    """Each loop's terms and period in samples, from the outermost, and the inner loops' bounds.

    A cascade that `is_drive` is a motor's. If that `has_position`, the outermost signal is the
    integral of the next one.
    """

    terms: tuple[str, ...]
    every: tuple[int, ...]
    bounds: tuple[Bounds, ...]
    is_drive: bool
    has_position: bool

    @classmethod
    def of(cls, shape: Shape) -> Self:
        """Read a shape, and check it, as its file may have been edited."""
        if not 2 <= (count := int(shape["loops"])) <= MAX_LOOPS:
            raise InputError(f"The shape's 'loops' must be from 2 to {MAX_LOOPS}.")
        terms = tuple(TYPES[int(size) - 1] for size in shape["terms"])
        every = (*map(int, np.atleast_1d(shape["every"])), *[1] * count)[:count]
        bounds = tuple(Bounds(*shape.get(f"bounds_{at}", ())) for at in range(2, count + 1))
        if len(terms) != count or min(every) < 1 or any(b.low >= b.high for b in bounds):
            raise InputError("The shape needs terms, a period and a range for each of its loops.")
        kind = bool(shape.get("drive")), bool(shape.get("position"))
        return cls(terms, every, bounds, *kind)

    @property
    def shape(self) -> Shape:
        return {
            "loops": len(self.terms),
            "terms": [len(each) for each in self.terms],
            "every": list(self.every),
            "drive": int(self.is_drive),
            "position": int(self.has_position),
            **{f"bounds_{at}": [*map(float, each)] for at, each in enumerate(self.bounds, 2)},
        }

    @property
    def has_current(self) -> bool:
        """Whether the innermost loop is one inside a drive's speed loop."""
        return self.is_drive and len(self.terms) > 1 + self.has_position

    def ends(self, input: float | None = None) -> Floats:
        """Return the bounds as a law takes them, or as changes from the rest under an `input`."""
        if not any(each.binds for each in self.bounds):
            return ()
        return tuple(
            end - (0.0 if input is None else each.rest(input))
            for each in self.bounds
            for end in (each[:2] if each.binds else (-math.inf, math.inf))
        )


def process_terms(count: int, target: str) -> tuple[str, ...]:
    """Return the usual terms of each loop, where the cascade is not taken for a drive.

    SimpleFOC's angle loop is P only: it has no anti-windup, and an angle needs no integral.
    """
    return ("p" if target == "simplefoc" else "pid", *["pi"] * (count - 1))
