"""tuner export"""

from pathlib import Path

import click

import tuner
from tuner.cli import options, terminal


@click.command()
@click.argument("source", type=click.Path(path_type=Path), metavar="design.json")
@click.option("--pick", type=int, metavar="N", help="Export this point of the --pareto front.")
@options.name
@options.out
@terminal.plain_errors()
def export(source: Path, pick: int | None, name: str, out: Path | None) -> None:
    """Write a design as controller.h, or without --out print it."""
    from tuner.files import export_warnings, load_design, write_files

    design = load_design(source)
    if pick is not None:
        design = design.pick(pick)
    header = tuner.export(design, name=name)
    terminal.remark(warnings=export_warnings(design))
    if out:
        terminal.say_written(write_files(out, {"controller.h": header}, [source]))
    else:
        click.echo(header, nl=False)
