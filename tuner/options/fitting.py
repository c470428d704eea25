"""The options of `fit`: how a log is read, which model is fitted, and how that is validated."""

from dataclasses import replace
from typing import Any

from plants import catalog
from tuner.options import values
from tuner.options.loop import DesignOption, LoopOptions, SearchOptions
from tuner.options.names import MODELS, STARTS
from tuner.options.option import OptionGroup, declare
from tuner.search import methods

_Pair = tuple[float, float]


class MachineOptions(OptionGroup):
    """They bear on the loop to tune as well as on its log."""

    table = "fit"

    heater: str | None = declare(
        values.text("NAME"),
        "Which of a printer's heaters, such as extruder or bed. By default, the driven one.",
        label="Heater",
        example='"extruder"',
    )
    relay_period: float | None = declare(
        values.number("S", signed=False),
        "The window over which a relay is time-proportioned. 0 says that the drive has none.",
        unit="seconds",
        label="Relay's window, in seconds",
        example="5",
    )


class ColumnOptions(OptionGroup):
    table = "fit"

    time: Any = declare(
        values.column(),
        "The time column. Columns are given by name, or by number from 1. By default, each is "
        "found from its name and its behaviour.",
        label="Time",
        example='"time"',
    )
    input: Any = declare(
        values.columns(),
        'The column of the drive, which the controller sets. It may be a sum such as "P+I+D", or '
        '"none" if the drive is not logged.',
        label="Drive, which the controller sets",
        example='"pwm"',
    )
    output: Any = declare(
        values.columns(),
        "The column of the reading, which the controller holds steady. Of several, the first takes "
        "the setpoint.",
        label="Reading, which it holds steady",
        example='"temperature"',
    )
    disturbance: Any = declare(
        values.columns(),
        "The column of a measured input that the controller does not set, such as a fan.",
        label="Disturbance column",
        example='"fan"',
    )
    reference: Any = declare(
        values.columns(),
        "The setpoint's column, for each output in turn.",
        label="Setpoint column",
        example='"setpoint"',
    )


class LogOptions(ColumnOptions, MachineOptions):
    table = "fit"

    run: int | None = declare(
        values.integer(least=1),
        "Which run or sheet to use, counted from 1, where a file holds several.",
        label="Run",
        example="1",
    )
    window: _Pair | None = declare(
        values.interval("START END"),
        "Use only this part of the log, counted from its first row.",
        unit="seconds",
        label="Part to use, in seconds",
        example="[0, 600]",
    )
    time_unit: str | float | None = declare(
        values.text_or_number("UNIT"),
        "The time column's unit: s, ms, us, min, h, days, hhmmss, hhmm, or the seconds per tick.",
        label="Unit of time",
        example='"ms"',
    )
    sample_time: float | None = declare(
        values.number("S", above=0),
        "The time between rows, for a log with no time column.",
        unit="seconds",
        label="Seconds between rows",
        example="0.1",
    )
    input_before: float | None = declare(
        values.number("U"),
        "The drive before the first row, for a log that starts just after a step.",
        label="Drive before the first row",
        example="0",
    )
    input_step: float | None = declare(
        values.step_size("U"),
        "The size of the step that was made at the first row, for a log with no drive column.",
        label="Step in the drive",
        example="100",
    )
    wrap: float | None = declare(
        values.number("SPAN", signed=False),
        "The span at which the reading wraps round, such as 360 or 65536. 0 says that it does not.",
        label="Reading wraps round at",
        example="360",
    )
    decimal: str | None = declare(
        values.choice(("comma", "point")),
        "The decimal mark, where the file leaves it in doubt.",
        label="Decimal mark",
    )


class ModelOptions(OptionGroup):
    table = "fit"

    model: Any = declare(
        values.choice([*MODELS, *catalog.FILES], or_own="a python-control nlsys"),
        "The model to fit. auto tries all that suit the log. fopdt and sopdt are one or two lags "
        "with dead time, ipdt is an integrator with dead time, and tf is any transfer function of "
        "a given order. The rest are the equations of real machines.",
        default="auto",
        label="Kind of machine",
    )
    order: int | None = declare(
        values.integer(least=1),
        "How many poles the tf model has.",
        label="Poles of a transfer function",
        example="3",
    )
    zeros: int | None = declare(
        values.integer(),
        "How many zeros the tf model has; by default none.",
        label="Zeros of a transfer function",
        example="1",
    )
    bounds: dict[str, _Pair] | None = declare(
        values.by_name(values.several_numbers("LOW HIGH")),
        "The range in which to fit a parameter of a nonlinear model. Equal ends fix it.",
        flag="parameter",
        example="{ drain = [0.01, 0.1] }",
        label="Ranges of the model's parameters",
    )
    start: str = declare(
        values.choice(STARTS),
        "Whether the plant is at rest at the first row, or free to be in motion.",
        default="auto",
        label="How the log starts",
    )


class ValidationOptions(OptionGroup):
    table = "fit"

    validate: Any = declare(
        replace(values.path("LOG"), stored=str, described="a log"),
        "Another log of the same plant. The model is scored on it, and not fitted to it.",
        example='"other.csv"',
    )
    validate_input: Any = declare(
        values.column(),
        "The drive's column to validate on, in the other log or else in the fitted one.",
        example='"pwm"',
        label="Drive to validate on",
    )
    validate_output: Any = declare(
        values.column(),
        "The reading's column to validate on, likewise.",
        example='"temperature"',
        label="Reading to validate on",
    )
    validate_window: _Pair | None = declare(
        values.interval("START END"),
        "The part to validate on.",
        unit="seconds",
        example="[600, 900]",
        label="Part to validate on, in seconds",
    )


class FittingOptions(LogOptions, ModelOptions, ValidationOptions):
    """Those that have no use without a log."""


class FitOptions(FittingOptions, LoopOptions, DesignOption, SearchOptions):
    optimizer: Any = declare(
        values.choice(methods.NAMES), "The global search for the model's parameters."
    )
