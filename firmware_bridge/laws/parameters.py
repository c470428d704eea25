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
    """Declare a tunable gain from measurement to output. It takes the sign of the plant's gain.

    Parameters
    ----------
    name : str
        An identifier, such as "kp". The law reads the value as ``p.<name>``.
    low, high : float, optional
        Bounds on its magnitude, above 0. By default the range follows from the plant.
    seconds : int, default 0
        The power of seconds in its unit: −1 for an integral gain, and 1 for a derivative gain.

    Returns
    -------
    Parameter
        An entry for a `ControlLaw`'s `parameters`.
    """
    return Parameter(name, True, seconds, low, high)


def Time(name: str, low: float | None = None, high: float | None = None) -> Parameter:
    """Declare a tunable time in seconds, such as a filter's time constant.

    Parameters
    ----------
    name : str
        An identifier, such as "lag". The law reads the value as ``p.<name>``.
    low, high : float, optional
        Its bounds in seconds, above 0. By default the range follows from the plant.

    Returns
    -------
    Parameter
        An entry for a `ControlLaw`'s `parameters`.
    """
    return Parameter(name, False, 1, low, high)


def Frequency(name: str) -> Parameter:
    """A parameter that is a frequency, in Hz."""
    return Parameter(name, False, -1, None, None)


def Number(name: str, low: float, high: float) -> Parameter:
    """Declare a tunable number with no unit, such as a weight or a damping ratio.

    Parameters
    ----------
    name : str
        An identifier, such as "weight". The law reads the value as ``p.<name>``.
    low, high : float
        Its bounds, between which it is searched evenly.

    Returns
    -------
    Parameter
        An entry for a `ControlLaw`'s `parameters`.
    """
    return Parameter(name, False, 0, low, high)
