"""A logged column's label, as a name and a unit."""

import re
from typing import NamedTuple

from tuner.results.metrics import number

_WORDS = r"°[CF]?|%|V|(?:meters|feet|inches|radians|rotations|degrees)(?:/s| per second)?"
_UNIT = re.compile(r"(.+?)\s*(?:[(\[](?!\d+[)\]])([^()\[\]]{1,12})[)\]]|\s(" + _WORDS + "))")


class SignalLabel(NamedTuple):
    """A column's `label`, such as "temp (°C)", split into its `name` and its `unit`, if any."""

    label: str
    name: str
    unit: str

    @classmethod
    def of(cls, label: str) -> "SignalLabel":
        found = _UNIT.fullmatch(label := label[:60])
        return cls(label, found[1], found[2] or found[3]) if found else cls(label, label, "")

    def amount(self, value: float | None, otherwise: str = "–", digits: int = 3) -> str:
        """Format a value with the unit, if the label has one. None gives `otherwise`."""
        return number(value, f" {self.unit}".rstrip(), otherwise, digits)

    def quantity(self, value: float, digits: int = 3) -> str:
        """Format a value that stands alone: "3 V", or "51 units of pwm" if no unit is known."""
        figure = number(value, digits=digits)
        unnamed = f"{'unit' if figure == '1' else 'units'} of {self.name}"
        return f"{figure} {self.unit or unnamed}"
