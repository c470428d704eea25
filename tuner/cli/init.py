"""The `tuner init` command, which writes a project file."""

import os
from pathlib import Path

import click

from tuner.cli import options, terminal
from tuner.errors import InputError


@click.command()
@click.argument("log", required=False, type=click.Path(path_type=Path))
@options.limits
@options.out_or_here
@terminal.plain_errors()
def init(log: Path | None, limits: tuple[float, float] | None, out: Path) -> None:
    """Write a commented project.toml, for a LOG or for an example plant."""
    from tuner.results.requirements import check_limits
    from tuner.storage.folder import write_files
    from tuner.storage.project import template

    if (path := out / "project.toml").exists():
        raise InputError(f"{path} exists, and is left as it is. Move it, or choose another --out.")
    if log and not log.is_file():
        raise InputError(f"There is no log {log}. Check the path; --out chooses the folder.")
    try:
        named = log and os.path.relpath(log.resolve(), out.resolve())
    except ValueError:  # It is on another drive.
        named = log and str(log.resolve())
    if named and named != named.encode(errors="replace").decode():
        raise InputError("The log's path is not valid Unicode, which TOML needs. Rename it.")
    text = template(Path(named).as_posix() if named else None, limits and check_limits(limits))
    write_files(out, {path.name: text})
    terminal.remark([f"Wrote {path}. Edit it, then run: tuner tune {path} --out out"])
