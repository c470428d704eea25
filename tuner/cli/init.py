"""The `tuner init` command, which writes a project file."""

import os
from pathlib import Path

import click

from tuner.cli import flags, terminal
from tuner.cli.job import kind_of
from tuner.errors import InputError
from tuner.options.command_line import InitCommand


@flags.command("init")
@click.argument("log", required=False, type=click.Path(path_type=Path))
def init(log: Path | None, options: InitCommand) -> None:
    """Write a commented project.toml, for a LOG or for an example plant."""
    from tuner.storage.folder import write_files
    from tuner.storage.template import template

    out = Path(options.out)
    if (path := out / "project.toml").exists():
        raise InputError(f"{path} exists, and is left as it is. Move it, or choose another --out.")
    if log and not log.is_file():
        raise InputError(f"There is no log {log}. Check the path; --out chooses the folder.")
    if log and kind_of(log):
        raise InputError(
            f"{log} is one of loop-tuner's own files. Give a log, or run tuner init alone and set "
            "model under [plant]."
        )
    try:
        named = log and os.path.relpath(log.resolve(), out.resolve())
    except ValueError:  # It is on another drive.
        named = log and str(log.resolve())
    if named and named != named.encode(errors="replace").decode():
        raise InputError("The log's path is not valid Unicode, which TOML needs. Rename it.")
    text = template(Path(named).as_posix() if named else None, options.limits)
    write_files(out, {path.name: text})
    terminal.remark([f"Wrote {path}. Edit it, then run: tuner tune {path} --out out"])
