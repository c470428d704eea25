"""The `tuner export` command, which writes a design for firmware."""

from pathlib import Path
from typing import Any

import click

from firmware_bridge import targets
from tuner.cli import options, terminal


@click.command()
@click.argument("source", type=click.Path(path_type=Path), metavar="design.json")
@click.option("--pick", type=int, metavar="N", help="Export this point of the --pareto front.")
@click.option(
    "--target", type=click.Choice(targets.NAMES), help="The firmware. [default: the design's]"
)
@click.option("--fixed-point", is_flag=True, help="The native PID in integers only.")
@options.number("--sensor-range", "LO HI", "The measurements at the lowest and highest reading.")
@click.option("--sensor-counts", type=int, metavar="N", help="The highest reading, such as 1023.")
@click.option("--output-counts", type=int, metavar="N", help="The integer output at full power.")
@options.force
@options.name
@options.out
@terminal.plain_errors()
def export(
    source: Path,
    pick: int | None,
    target: str | None,
    force: bool | None,
    name: str,
    out: Path | None,
    **fixed: Any,
) -> None:
    """Write a design as controller.h or for another firmware, or without --out print it."""
    from tuner.exports.export import check_converters, exported
    from tuner.storage.files import load_design
    from tuner.storage.folder import write_files

    converters = check_converters(**fixed)
    design = load_design(source)
    if pick is not None:
        design = design.pick(pick)
    files, notices, verdict = exported(design, name, target, converters, bool(force))
    terminal.tell(notices, verdict)
    terminal.say_verdict(verdict)
    if out:
        terminal.say_written(write_files(out, files, [source], terminal.say_line))
    else:
        click.echo(next(iter(files.values())), nl=False)
