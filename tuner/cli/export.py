"""The `tuner export` command, which writes a design for firmware."""

from pathlib import Path

import click

from tuner.cli import flags, terminal
from tuner.options.command_line import ExportCommand


@flags.command("export")
@click.argument("source", type=click.Path(path_type=Path), metavar="design.json")
def export(source: Path, options: ExportCommand) -> None:
    """Write a design as controller.h or for another firmware, or without --out print it."""
    from tuner.exports.export import check_converters, exported
    from tuner.storage.files import load_design
    from tuner.storage.folder import write_files

    converters, design, out = check_converters(options), load_design(source), options.out
    if options.pick is not None:
        design = design.pick(options.pick)
    files, notices, verdict = exported(
        design, options.name, options.target, converters, options.force
    )
    terminal.tell(notices, verdict)
    terminal.say_verdict(verdict)
    if out:
        terminal.say_written(write_files(out, files, [source], terminal.say_line))
    else:
        click.echo(next(iter(files.values())), nl=False)
