"""Search coordinates in blocks, each of which sets some of a law's parameters by name."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from tuner.designs.base.coordinates import Coordinates

Named = dict[str, Any]
"""A column of values for each name."""


class Knob(NamedTuple):
    """One search coordinate, for a parameter whose likely value, its `centre`, is known.

    One `unit` is a large change: of the value, or if it is `geometric` of its logarithm. A knob
    with no unit stays at its centre. Random starts have a standard deviation of `spread` units. A
    `late` knob moves only in the structure's last stage.
    """

    name: str
    centre: float
    unit: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    geometric: bool = False
    spread: float = 0.0
    late: bool = False

    @property
    def bounds(self) -> np.ndarray:
        ends = np.array([self.low, self.high])
        with np.errstate(all="ignore"):
            ends = (
                np.log(np.maximum(ends / self.centre, 0)) if self.geometric else ends - self.centre
            )
            return np.sort(ends / self.unit) if self.unit else np.zeros(2)


class Block(Coordinates):
    def named(self, points: np.ndarray) -> Named:
        raise NotImplementedError


class Knobs(Block):
    def __init__(self, *knobs: Knob) -> None:
        self._knobs, moves = knobs, np.array([knob.unit != 0 for knob in knobs], bool)
        self.late = moves & np.array([knob.late for knob in knobs], bool)
        self.free, self.scaled, self.basins = moves & ~self.late, np.ones(len(knobs), bool), moves
        self._names = [knob.name for knob in knobs]
        each = [(knob.centre, knob.unit, knob.low, knob.high, knob.geometric) for knob in knobs]
        self._columns = np.array(each, float).reshape(-1, 5).T[:, :, None]

    def named(self, points: np.ndarray) -> Named:
        centres, units, lows, highs, geometric = self._columns
        changes = units * points.T
        moved = np.where(geometric, centres * np.exp(geometric * changes), centres + changes)
        return dict(zip(self._names, np.minimum(np.maximum(moved, lows), highs), strict=True))

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        spreads = [knob.spread for knob in self._knobs]
        return rng.normal(0, spreads, (count, len(spreads))).clip(*self._bounds())

    def _ways(self) -> np.ndarray:
        return np.zeros((2, len(self._knobs)))

    def _bounds(self) -> np.ndarray:
        return np.reshape([knob.bounds for knob in self._knobs], (-1, 2)).T


class Stacked(Coordinates):
    """Several blocks of search coordinates, joined into one.

    `complete` turns what the blocks give into the law's own values, in their order. With `alike`,
    all blocks draw their random starts from one seed, which suits loops of similar speed.
    """

    def __init__(
        self, blocks: Sequence[Block], complete: Callable[[Named], list[Any]], alike: bool
    ) -> None:
        self._blocks, self._complete, self._alike = blocks, complete, alike
        self.free, self.scaled, self.basins = (
            np.concatenate([getattr(block, name) for block in blocks])
            for name in ("free", "scaled", "basins")
        )
        self.late = np.concatenate(
            [np.broadcast_to(block.late, block.free.shape) for block in blocks]
        )
        self._edges = [*pairwise(accumulate([0, *(len(block.free) for block in blocks)]))]

    def values(self, points: np.ndarray) -> np.ndarray:
        named: Named = {}
        for block, (first, end) in zip(self._blocks, self._edges, strict=True):
            named |= block.named(points[:, first:end])
        return np.array(self._complete(named)).T.copy()

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        seed = rng.integers(2**32) if self._alike else rng
        return np.hstack(
            [block.scatter(count, np.random.default_rng(seed)) for block in self._blocks]
        )

    def _ways(self) -> np.ndarray:
        return np.hstack([block._ways() for block in self._blocks])

    def _bounds(self) -> np.ndarray:
        return np.hstack([block._bounds() for block in self._blocks])
