"""Flags that several commands share. Each has the name of the argument that it sets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from firmware_bridge import targets
from plants import catalog
from tuner.choices import COSTS, GOALS, MODELS, STARTS
from tuner.search import methods

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*options: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def number(flag: str, metavar: str, help: str) -> Decorator:
    """An option that takes as many numbers as its metavar has words."""
    return click.option(flag, type=float, nargs=len(metavar.split()), metavar=metavar, help=help)


def columns(name: str, help: str) -> Decorator:
    return click.option(name, multiple=True, metavar="C", help=f"{help} Repeatable.")


def flag(name: str, help: str) -> Decorator:
    return click.option(name, is_flag=True, default=None, help=help)


def given(values: dict[str, Any]) -> dict[str, Any]:
    """Keep only the flags that the user gave, so that the functions' own defaults apply."""
    return {name: value for name, value in values.items() if value is not None and value != ()}


fitting = together(
    click.option("--time", metavar="C", help="The time column: a name, or a number from 1."),
    columns("--input", 'The column that drives the plant, a sum such as "P+I+D", or none.'),
    columns("--output", "The measured column."),
    columns("--disturbance", "A measured input that the controller does not drive."),
    columns("--reference", "The setpoint's column, for each output in turn."),
    number("--wrap", "SPAN", "The output wraps round, as at 360 or 65536. 0 says it does not."),
    number("--relay-period", "S", "The window of a time-proportioned drive. 0 says it has none."),
    click.option(
        "--time-unit",
        metavar="UNIT",
        help="s, ms, us, min, h, days, hhmmss, hhmm, or the seconds per tick.",
    ),
    number("--sample-time", "S", "The seconds between rows, for a log with no time column."),
    number("--input-before", "U", "The input before the first row."),
    number("--input-step", "U", "The step made at the first row, for a log with no input column."),
    click.option("--decimal", type=click.Choice(["comma", "point"]), help="The decimal mark."),
    click.option("--run", type=int, metavar="N", help="Which run, where a log holds several."),
    click.option("--heater", metavar="NAME", help="Which heater of a printer's log."),
    number("--window", "START END", "Use only these seconds, counted from the first row."),
    click.option(
        "--model",
        metavar="NAME",
        help=f"{', '.join([*MODELS, *catalog.FILES])}, or your own plant's .py file.",
    ),
    click.option("--order", type=int, metavar="N", help="The poles of --model tf."),
    click.option("--zeros", type=int, metavar="N", help="The zeros of --model tf."),
    click.option(
        "--parameter",
        "bounds",
        type=(str, float, float),
        multiple=True,
        metavar="NAME LOW HIGH",
        callback=lambda _, __, rows: {name: (low, high) for name, low, high in rows} or None,
        help="Fit a nonlinear plant's parameter in this range. Equal ends fix it.",
    ),
    click.option("--start", type=click.Choice(STARTS), help="Whether the log starts at rest."),
    click.option("--validate", metavar="LOG", help="Check the model on another log."),
    click.option("--validate-input", metavar="C", help="Its input column, or another in LOG."),
    click.option("--validate-output", metavar="C", help="Its output column, or another in LOG."),
    number("--validate-window", "START END", "The seconds to validate on."),
)

force = flag("--force", "Go on with gains that are unsafe, or that rest on a refused log.")

plant = together(
    click.option(
        "--plant",
        "plants",
        multiple=True,
        metavar="EXPR",
        help=f'Text such as "exp(-0.5*s)/(s+1)^3", or {", ".join(catalog.FILES)}, or your own '
        "plant's .py file. Repeat it to tune for the worst.",
    ),
    click.option(
        "--set",
        "settings",
        type=(str, float),
        multiple=True,
        metavar="NAME VALUE",
        help="A parameter of the plant, or its dead_band, rate_limit, backlash or quantisation.",
    ),
    click.option(
        "--vary",
        "ranges",
        type=(str, float, float),
        multiple=True,
        metavar="NAME LOW HIGH",
        help="Tune for the worst case over this range of a parameter.",
    ),
    click.option("--equations", metavar="FILE", help="The .py file that a model was fitted with."),
    force,
)

limits = number("--limits", "LO HI", "The actuator's range, in the units of the plant's input.")

law = together(
    limits,
    number("--period", "S", "The controller's period in seconds."),
    click.option(
        "--target",
        type=click.Choice(targets.NAMES),
        help="The firmware's own PID. [default: native]",
    ),
    click.option(
        "--firmware-setting",
        "firmware_settings",
        type=(str, float),
        multiple=True,
        metavar="NAME VALUE",
        callback=lambda _, __, rows: dict(rows) or None,
        help="One of the target's own, such as Klipper's smooth_time or Marlin's functional_range.",
    ),
    number(
        "--current",
        "KP KI KD",
        "The gains in use, as your firmware has them. With them, a log needs no drive.",
    ),
    number("--current-band", "BAND TI TD", "The same, as a proportional band and seconds."),
)

loop = together(law, number("--safe-output", "U", "The output when a reading is not finite."))

scenarios = together(
    click.option(
        "--goal",
        type=click.Choice(GOALS),
        help="[default: balanced, or improve]",
    ),
    click.option(
        "--cost", metavar="NAME", help=f"{', '.join(COSTS)}, or a .py file. [default: iae]"
    ),
    click.option("--from", "from_", type=float, metavar="Y", help="Where the move starts."),
    number("--to", "Y", "Where it ends. Both are in the output's units, and default to the log's."),
    number("--tolerance", "Y", "How close counts as there. [default: 2% of the move]"),
    number("--motion", "SPEED ACCELERATION", "Follow the move as a trapezoid, there and back."),
    number("--step", "R", "The setpoint step to tune for."),
    number("--load", "U", "The load to tune for, in the units of the plant's input."),
    click.option(
        "--setpoint",
        "setpoints",
        type=float,
        multiple=True,
        metavar="R",
        help="An output at which a nonlinear plant works. Repeat it for up to five.",
    ),
    number("--operating-input", "U", "The input at the operating point."),
    number("--noise", "Y", "One sensor step or standard deviation. 0 lifts the noise limit."),
)

requirements = together(
    number("--ms", "X", "The limit on the sensitivity peak; less is safer. [default: 1.4]"),
    number("--max-overshoot", "PERCENT", "Of the setpoint step."),
    number("--max-settling-time", "S", "To within the tolerance."),
    number("--max-noise-gain", "X", "The output's jump when the reading jumps by one."),
    number("--min-gain-margin", "X", "As a factor."),
    number("--min-phase-margin", "DEGREES", "At the crossover."),
    number("--crossover", "HZ", "Where the loop's gain falls through 1."),
    number("--min-bandwidth", "HZ", "Where the closed loop is 3 dB down."),
)

out = click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the files here."
)
out_or_here = click.option(
    "--out", type=click.Path(path_type=Path), default=".", metavar="DIR", help="Write it here."
)
name = click.option(
    "--name", default="controller", metavar="PREFIX", help="The prefix of the C names."
)

seed = click.option("--seed", type=int, metavar="N", help="The same seed gives the same result.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")

searching = together(
    click.option("--optimizer", type=click.Choice(methods.NAMES), help="The search."),
    seed,
    out,
    as_json,
)
