"""The `tuner tune` command, which designs a controller and exports it."""

import os
from pathlib import Path

import tuner
from tuner.cli import flags, job, terminal
from tuner.cli.rehearsal import rehearsing
from tuner.errors import InfeasibleError, InputError
from tuner.options.command_line import TuneCommand
from tuner.options.tuning import TuneOptions


@flags.command("tune")
@job.sources
def tune(sources: tuple[Path, ...], options: TuneCommand) -> None:
    """Tune a controller for a log, a model, a project or a --plant, and export it.

    Given a folder of logs, it tunes each machine by itself, and prints one table.
    """
    if len(sources) == 1 and os.path.isdir(sources[0]):  # noqa: PTH112  It never raises.
        from tuner.cli.machines import tune_folder

        tune_folder(sources[0], options)
    else:
        with rehearsing("command"):
            _tune_one(sources, options)


def _tune_one(sources: tuple[Path, ...], options: TuneCommand) -> None:
    from tuner.exports.export import exported
    from tuner.results.measured import HUNTING
    from tuner.search.cluster import cluster

    out, as_json = options.out, options.as_json
    if options.scheduler is not None and not options.pareto:
        raise InputError("--scheduler shares out a front, or a folder of logs. Add --pareto.")
    plant, arguments, model, name, inputs = job.prepare(sources, options, TuneOptions)
    try:
        with cluster(options.scheduler) as executor, terminal.progress_bar() as progress:
            design = tuner.tune(plant, executor=executor, progress=progress, **arguments)
    except InfeasibleError:
        terminal.remark(warnings=model.warnings if model else ())
        raise
    except InputError:  # What the log shows by itself holds even if its model is refused.
        terminal.tell(each for each in (model.notices if model else ()) if each.code == HUNTING)
        raise
    written, force = [], bool(arguments.get("force"))
    about_export = exported(design, name, force=force).notices  # It may still refuse.
    terminal.tell(each for each in about_export if each.code in ("name-unused", "no-limits"))
    if out:
        from tuner.storage.files import render_files
        from tuner.storage.folder import write_files

        written = write_files(
            out, render_files(model, design, name, force), inputs, terminal.say_line
        )
        if not model and (earlier := out / "model.json").exists():
            terminal.remark(warnings=[f"{earlier} is from an earlier run, and not this design's."])
    terminal.show_design(model, design, as_json, name, force)
    terminal.say_written(written, as_json)
