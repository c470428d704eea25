"""tuner export"""

from pathlib import Path

import click

import tuner
from tuner.cli import options, terminal
from tuner.errors import InputError


@click.command()
@click.argument("source", type=click.Path(path_type=Path), metavar="design.json")
@options.name
@options.out
@terminal.plain_errors()
def export(source: Path, name: str, out: Path | None) -> None:
    """Write a design as controller.h, or without --out print it."""
    from tuner.files import write_files

    design = tuner.load(source)
    if not isinstance(design, tuner.Design):
        raise InputError(f"{source} is a model, which has no gains. Run tuner tune on it first.")
    header = tuner.export(design, name=name)
    terminal.remark(warnings=design.warnings)
    if out:
        terminal.say_written(write_files(out, {"controller.h": header}, [source]))
    else:
        click.echo(header, nl=False)
