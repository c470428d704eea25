"""Flags that several commands share. Each has the name of the argument that it sets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from plants import catalog
from tuner.results.choices import MODELS, STARTS
from tuner.search import methods

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*options: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def number(flag: str, metavar: str, help: str) -> Decorator:
    """As many numbers as the metavar has words."""
    return click.option(flag, type=float, nargs=len(metavar.split()), metavar=metavar, help=help)


def given(values: dict[str, Any]) -> dict[str, Any]:
    """Defaults belong to the functions, so flags left out are not passed on."""
    return {name: value for name, value in values.items() if value is not None and value != ()}


fitting = together(
    click.option("--time", metavar="C", help="The time column: a name, or a number from 1."),
    click.option("--input", metavar="C", help="The column that drives the plant."),
    click.option("--output", metavar="C", help="The measured column."),
    click.option("--time-unit", metavar="UNIT", help="s, ms, us, min, h, or the seconds per tick."),
    number("--sample-time", "S", "The seconds between rows, for a log with no time column."),
    number("--input-before", "U", "The input before the first row."),
    number("--input-step", "U", "The step made at the first row, for a log with no input column."),
    click.option("--decimal", type=click.Choice(["comma", "point"]), help="The decimal mark."),
    click.option("--run", type=int, metavar="N", help="Which run, where time starts again."),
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

out = click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the files here."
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
