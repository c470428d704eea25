"""Linear plants as stored in JSON."""

from typing import Self

import numpy as np
from msgspec import Struct

from plants.linear import LinearPlant
from plants.network import Network, Signal
from tuner.errors import InputError


class StoredPlant(Struct, frozen=True):
    """A linear plant in state space, with a dead time. `period` is None in continuous time."""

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
        return cls(name, *matrices, float(plant.d), float(plant.delay), plant.period)

    def linear(self) -> LinearPlant:
        a = np.reshape(self.a, (len(self.b), len(self.c)))
        return LinearPlant(a, np.array(self.b), np.array(self.c), self.d, self.delay, self.period)


StoredLinks = list[list[StoredPlant | None]]


class StoredSignal(Struct, frozen=True):
    name: str
    size: float


class StoredNetwork(Struct, frozen=True):
    """A plant with several signals, and its plausible `rivals`. See `Network`."""

    outputs: list[StoredSignal]
    inputs: list[StoredSignal]
    actuators: int
    links: StoredLinks
    rivals: list[StoredLinks]

    def __post_init__(self) -> None:
        shapes = {(len(links), len(row)) for links in (self.links, *self.rivals) for row in links}
        if shapes != {(len(self.outputs), len(self.inputs))}:
            raise InputError("The network needs a link from each of its inputs to each output")
        if not 1 <= self.actuators <= len(self.inputs):
            raise InputError(f"The network's actuators must be from 1 to {len(self.inputs)}")
        self.network("")

    @classmethod
    def of(cls, network: Network) -> Self:
        links, *rivals = (
            [[StoredPlant.of("link", link) if link else None for link in row] for row in each]
            for each in (network.links, *network.rivals)
        )
        outputs, inputs = (
            [StoredSignal(*s) for s in each] for each in (network.outputs, network.inputs)
        )
        return cls(outputs, inputs, network.actuators, links, rivals)

    def network(self, name: str) -> Network:
        links, *rivals = (
            tuple(tuple(link.linear() if link else None for link in row) for row in each)
            for each in (self.links, *self.rivals)
        )
        outputs, inputs = (
            tuple(Signal(s.name, s.size) for s in each) for each in (self.outputs, self.inputs)
        )
        signals = {"outputs": outputs, "inputs": inputs, "actuators": self.actuators}
        return Network.of(name, links, **signals, rivals=tuple(rivals))
