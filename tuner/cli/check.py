"""The `tuner check` command, which judges existing gains."""

import sys
from pathlib import Path

import tuner
from tuner.cli import flags, job, terminal
from tuner.options.command_line import CheckCommand
from tuner.options.tuning import CheckOptions


@flags.command("check")
@job.sources
def check(sources: tuple[Path, ...], options: CheckCommand) -> None:
    """Judge your gains, or measure a log against what a design promised. Exits 1 if unsafe."""
    from tuner.storage.files import check_files
    from tuner.storage.folder import write_files

    out, as_json = options.out, options.as_json
    plant, arguments, model, _, inputs = job.prepare(sources, options, CheckOptions)
    inputs += [options.design] if options.design else []
    with terminal.progress_bar() as progress:
        found = tuner.check(plant, progress=progress, **arguments)
    written = write_files(out, check_files(model, found), inputs) if out else []
    terminal.show_check(found, as_json)
    terminal.say_written(written, as_json)
    grade = tuner.verdict(found).grade
    if grade == "refused" and not options.force:
        sys.exit(2)
    sys.exit(1 if grade == "unsafe" or (options.strict and grade != "good") else 0)
