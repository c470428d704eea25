"""How a machine may differ from its model, whatever that model's structure."""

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
        return plant if self == NO_DRIFT else plant.scaled(*self)

    def possible_for(self, plant: LinearPlant) -> "Drift":
        """Return the part of this drift that the plant can have."""
        return self if plant.period is None else Drift(self.gain)


NO_DRIFT = Drift()
