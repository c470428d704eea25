"""The `tuner fit` command, which fits a model to logs."""

from pathlib import Path

import click

import tuner
from tuner.cli import flags, job, terminal
from tuner.options.command_line import FitCommand
from tuner.options.fitting import FitOptions


@flags.command("fit")
@click.argument("logs", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="LOG...")
def fit(logs: tuple[Path, ...], options: FitCommand) -> None:
    """Fit a model to one or more logs of a plant, and say how far to trust it."""
    from tuner.storage.files import render_files
    from tuner.storage.folder import write_files

    out, as_json, arguments = options.out, options.as_json, options.of(FitOptions)
    with terminal.progress_bar() as progress:
        model = tuner.fit(*logs, progress=progress, **job.with_design_loaded(arguments))
    terminal.remark(model.notes)
    inputs = [*logs, *job.files_named(arguments)]
    written = write_files(out, render_files(model, None), inputs, terminal.say_line) if out else []
    terminal.show_model(model, as_json)
    terminal.say_written(written, as_json)
