"""The tunable parameters of a law. Their units tell the search where to look."""

import keyword
import math
import re

from msgspec import Struct

from firmware_bridge.errors import LawError


class Parameter(Struct, frozen=True):
    """A tunable parameter of a law, with its unit and its range.

    Its unit is the plant's input over its output if it is a `gain`, times seconds to the power
    `seconds`. With neither it is searched evenly from `low` to `high`. Otherwise those bound its
    size.
    """

    name: str
    gain: bool
    seconds: int
    low: float | None
    high: float | None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z]\w*", self.name, re.ASCII) or keyword.iskeyword(self.name):
            raise LawError(f"{self.name!r} cannot name a parameter. Give a name such as kp or t_1")
        ends = [end for end in (self.low, self.high) if end is not None]
        if not all(map(math.isfinite, ends)) or ends != sorted(ends):
            raise LawError(f"The range of {self.name} is {ends}. Give finite ends, low first")
        if self.scaled and min(ends, default=1) <= 0:
            raise LawError(f"The range of {self.name} bounds its size. Give ends above 0, or none")

    @property
    def scaled(self) -> bool:
        """Whether it is searched by its logarithm."""
        return self.gain or bool(self.seconds) or None in (self.low, self.high)


def Gain(
    name: str, low: float | None = None, high: float | None = None, *, seconds: int = 0
) -> Parameter:
    """A gain from measurement to output, with the plant's sign.

    `seconds` is −1 for ki, 1 for kd.
    """
    return Parameter(name, True, seconds, low, high)


def Time(name: str, low: float | None = None, high: float | None = None) -> Parameter:
    """A parameter that is a time, in seconds."""
    return Parameter(name, False, 1, low, high)


def Frequency(name: str) -> Parameter:
    """A parameter that is a frequency, in Hz."""
    return Parameter(name, False, -1, None, None)


def Number(name: str, low: float, high: float) -> Parameter:
    """A plain number from `low` to `high`, such as a weight or a damping ratio."""
    return Parameter(name, False, 0, low, high)
