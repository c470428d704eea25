"""A linear plant as stored in JSON."""

from typing import Self

import numpy as np
from msgspec import Struct

from plants.linear import LinearPlant


class StoredPlant(Struct, frozen=True):
    """State space. `period` is None in continuous time."""

    name: str
    a: list[list[float]]
    b: list[float]
    c: list[float]
    d: float
    delay: float
    period: float | None

    def __post_init__(self) -> None:
        self.linear()

    @classmethod
    def of(cls, name: str, plant: LinearPlant) -> Self:
        matrices = plant.a.tolist(), plant.b.tolist(), plant.c.tolist()
        return cls(name, *matrices, plant.d, float(plant.delay), plant.period)

    def linear(self) -> LinearPlant:
        a = np.reshape(self.a, (len(self.b), len(self.c)))
        return LinearPlant(a, np.array(self.b), np.array(self.c), self.d, self.delay, self.period)
