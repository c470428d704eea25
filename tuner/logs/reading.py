"""The user's options for reading a log."""

from collections.abc import Callable, Mapping
from typing import Any, Self

from firmware_bridge.messages import option
from plants.record import Record
from tuner.errors import LogError
from tuner.options import values
from tuner.options.fitting import ColumnOptions, LogOptions
from tuner.options.option import declare


class Reading(LogOptions):
    """How to read a log: the user's options, and two things that the fit adds.

    An option that is None is worked out from the file.
    """

    measures: str | None = declare(
        values.python_object("str"), 'Either "position" or "speed", if the model says which.'
    )
    rebuild: Callable[[Record], Record] | None = declare(
        values.python_object("callable"),
        "Reconstructs the drive of a record that has only a setpoint and a measurement.",
    )

    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        if self.sample_time is not None and self.time is not None:
            raise LogError(f"Give either {option('sample_time')} or {option('time')}, not both.")

    def completed(self, known: Mapping[str, Any]) -> Self:
        """Return these options, with the `known` values for any that the user has left unset."""
        return self.replace(**{k: v for k, v in known.items() if getattr(self, k) is None})

    def refuse_columns(self, source: str, instead: str, but: str = "") -> None:
        """Raise an error if the user has chosen columns in a format that names its own signals.

        `instead` is advice for the message, and `but` lists the options that are allowed.
        """
        for name in (*ColumnOptions.declared(), "input_step"):
            if getattr(self, name) is not None and name not in but.split():
                raise LogError(
                    f"{source} names its own signals, so {option(name)} does not "
                    f"apply. Leave it out. {instead}".strip()
                )
