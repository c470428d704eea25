"""The `tuner fit` command, which fits a model to logs."""

from pathlib import Path
from typing import Any

import click

import tuner
from tuner.cli import job, options, terminal


@click.command()
@click.argument("logs", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="LOG...")
@options.fitting
@options.law
@options.searching
@terminal.plain_errors()
def fit(logs: tuple[Path, ...], out: Path | None, as_json: bool, **flags: Any) -> None:
    """Fit a model to one or more logs of a plant, and say how far to trust it."""
    from tuner.storage.files import render_files
    from tuner.storage.folder import write_files

    with terminal.progress_bar() as progress:
        model = tuner.fit(*logs, progress=progress, **options.given(flags))
    terminal.remark(model.notes)
    inputs = [*logs, *job.files_named(flags)]
    written = write_files(out, render_files(model, None), inputs, terminal.say_line) if out else []
    terminal.show_model(model, as_json)
    terminal.say_written(written, as_json)
