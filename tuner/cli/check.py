"""The `tuner check` command, which judges existing gains."""

import sys
from pathlib import Path
from typing import Any

import click

import tuner
from tuner.cli import job, options, terminal
from tuner.errors import InputError


@click.command()
@job.sources
@click.option("--kp", type=float, help="As it is written in your firmware.")
@click.option("--ki", type=float, help="Likewise. [default: 0]")
@click.option("--kd", type=float, help="Likewise. [default: 0]")
@options.number("--tf", "S", "The native PID's derivative filter. [default: kd / (10 kp)]")
@options.number("--b", "X", "The native PID's setpoint weight. [default: 1]")
@click.option(
    "--design",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="In place of gains: a design.json of any controller.",
)
@options.flag("--strict", "Exit 1 if the verdict is poor, too.")
@options.loop
@options.plant
@options.scenarios
@options.requirements
@options.searching
@options.fitting
@terminal.plain_errors()
def check(
    sources: tuple[Path, ...], strict: bool | None, out: Path | None, as_json: bool, **flags: Any
) -> None:
    """Judge the gains that you have, beside tuned ones. Exits 1 if they are unsafe."""
    from tuner.storage.files import check_files, load_design
    from tuner.storage.folder import write_files

    plant, arguments, model, _, inputs = job.prepare(sources, flags)
    has_gains = bool(arguments.keys() & {"kp", "design"})
    if arguments.pop("current_band", None) and not has_gains:
        raise InputError("To check a band, give its gains as --kp, --ki and --kd.")
    # The gains in use ran during the log, and are the ones to judge unless others are given.
    if (current := arguments.pop("current", None)) and not has_gains:
        arguments = dict(zip(("kp", "ki", "kd"), current, strict=True)) | arguments
    if path := arguments.get("design"):
        arguments["design"], inputs = load_design(path), [*inputs, path]
    with terminal.progress_bar() as progress:
        found = tuner.check(plant, progress=progress, **arguments)
    written = write_files(out, check_files(model, found), inputs) if out else []
    terminal.show_check(found, as_json)
    terminal.say_written(written, as_json)
    grade = tuner.verdict(found).grade
    sys.exit(1 if grade == "unsafe" or (strict and grade != "good") else 0)
