"""The user's options for reading a log."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from plants.errors import LogError
from plants.record import Record
from tuner.logs.choices import Choice, Choices


@dataclass(frozen=True)
class Reading:
    """The user's options for reading a log. An option that is None is worked out from the file.

    `measures` is "position" or "speed", if the model says which. `rebuild` reconstructs the drive
    of a record that has only a setpoint and a measurement.
    """

    time: Choice = None
    input: Choices = None
    output: Choices = None
    time_unit: str | float | None = None
    sample_time: float | None = None
    input_before: float | None = None
    input_step: float | None = None
    decimal: str | None = None
    run: int | None = None
    window: tuple[float, float] | None = None
    disturbance: Choices = None
    reference: Choices = None
    wrap: float | None = None
    relay_period: float | None = None
    heater: str | None = None
    measures: str | None = None
    rebuild: Callable[[Record], Record] | None = None

    def __post_init__(self) -> None:
        for name in ("sample_time", "input_before", "input_step", "wrap", "relay_period"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Real) and math.isfinite(value)):
                raise LogError(f"--{name.replace('_', '-')} is {value}. Give a finite number.")
        for flag, size in (("--wrap", self.wrap), ("--relay-period", self.relay_period)):
            if size is not None and size < 0:
                raise LogError(f"{flag} is {size:g}. Give a positive number, or 0 for none.")
        if self.sample_time is not None and (self.sample_time <= 0 or self.time is not None):
            raise LogError(
                "Give --sample-time a positive number of seconds, and no --time with it."
            )
        if self.input_step == 0:
            raise LogError("--input-step is 0. Give the size of the step that was made.")
        if self.decimal not in (None, "comma", "point"):
            raise LogError(f"--decimal is {self.decimal!r}. Give comma or point.")
        if self.window is not None and not (
            np.shape(self.window) == (2,) and self.window[0] < self.window[1]
        ):
            raise LogError(
                f"--window is {self.window}. Give a start, then a later end, in seconds."
            )

    def completed(self, known: Mapping[str, Any]) -> Self:
        """Return these options, with the `known` values for any that the user has left unset."""
        return replace(self, **{k: v for k, v in known.items() if getattr(self, k) is None})

    def refuse_columns(self, source: str, instead: str, but: str = "") -> None:
        """Raise an error if the user has chosen columns in a format that names its own signals.

        `instead` is advice for the message, and `but` lists the options that are allowed.
        """
        for name in ("time", "input", "output", "disturbance", "reference", "input_step"):
            if getattr(self, name) is not None and name not in but.split():
                raise LogError(
                    f"{source} names its own signals, so --{name.replace('_', '-')} does not "
                    f"apply. Leave it out. {instead}".strip()
                )
