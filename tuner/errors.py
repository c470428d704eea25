"""What can go wrong, and the checks that every stage shares."""

import math
import numbers
from collections.abc import Collection

from firmware_bridge.messages import ExplainedError


class InputError(ExplainedError, ValueError):
    """An option or a file cannot be used. The message names the cause and the remedy."""


class LogError(InputError):
    """A log cannot be read, or does not say what is needed."""


class NoDriveError(LogError):
    """A log has a setpoint but no controller output. The gains that ran would let it be rebuilt."""


class InfeasibleError(ExplainedError):
    """The input is sound, but no controller that can be trusted meets the requirements.

    `ms` is an Ms limit that would work, or None where relaxing Ms is not the cure.
    """

    def __init__(self, message: str, ms: float | None = None) -> None:
        super().__init__(message)
        self.ms = ms


def finite(name: str, value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}. Give a finite number.")
    return float(value)


def above(name: str, value: float, floor: float) -> float:
    if finite(name, value) <= floor:
        raise InputError(f"{name} is {value:g}. Give a number above {floor:g}.")
    return float(value)


def probability(name: str, value: float) -> float:
    if not 0 <= finite(name, value) <= 1:
        raise InputError(f"{name} is {value:g}. Give a number from 0 to 1.")
    return float(value)


def whole(name: str, value: int, least: int) -> int:
    if not isinstance(value, numbers.Integral) or value < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def one_of(name: str, value: str, choices: Collection[str]) -> str:
    if value not in choices:
        raise InputError(f"There is no {name} {value!r}. Choose one of: {', '.join(choices)}.")
    return value
