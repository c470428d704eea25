"""A logged column's label, as a name and a unit."""

import re
from typing import NamedTuple

from tuner.results.metrics import number

_WORDS = r"°[CF]?|%|V|(?:meters|feet|inches|radians|rotations|degrees)(?:/s| per second)?"
_UNIT = re.compile(r"(.+?)\s*(?:[(\[](?!\d+[)\]])([^()\[\]]{1,12})[)\]]|\s(" + _WORDS + "))")


class SignalLabel(NamedTuple):
    """A column's `label`, and its two parts."""

    label: str
    name: str
    unit: str

    @classmethod
    def of(cls, label: str) -> "SignalLabel":
        found = _UNIT.fullmatch(label := label[:60])
        return cls(label, found[1], found[2] or found[3]) if found else cls(label, label, "")

    def amount(self, value: float | None, otherwise: str = "–", digits: int = 3) -> str:
        return number(value, f" {self.unit}".rstrip(), otherwise, digits)
