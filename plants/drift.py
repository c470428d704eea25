"""How a machine may differ from its model, whatever that model's structure."""

from dataclasses import replace
from typing import NamedTuple

from plants.linear import LinearPlant


class Drift(NamedTuple):
    """A factor on the plant's `gain`, one on its `pace`, and seconds of `added_delay`.

    At a pace of 2 every lag is half as long. The dead time stays as it is.
    """

    gain: float = 1.0
    pace: float = 1.0
    added_delay: float = 0.0

    def of(self, plant: LinearPlant) -> LinearPlant:
        """Return the drifted plant. A discrete one can drift only in its gain."""
        if self == NO_DRIFT:
            return plant
        a, b = self.pace * plant.a, self.pace * self.gain * plant.b
        return replace(plant, a=a, b=b, d=self.gain * plant.d).later(self.added_delay)

    def possible_for(self, plant: LinearPlant) -> "Drift":
        """Return the part of this drift that the plant can have."""
        return self if plant.period is None else Drift(self.gain)


NO_DRIFT = Drift()
