"""The `tuner tune` command, which designs a controller and exports it."""

from pathlib import Path
from typing import Any

import click

import tuner
from tuner.choices import CONTROLLERS, INFERENCES, OBJECTIVES
from tuner.cli import job, options, terminal
from tuner.errors import InfeasibleError, InputError


@click.command()
@job.sources
@options.loop
@click.option(
    "--controller",
    metavar="NAME",
    help=f"{', '.join(CONTROLLERS)}, or your own law's .py file. [default: the target's]",
)
@options.flag("--feedforward", "Add it: from the setpoint's motion, or from each --disturbance.")
@click.option(
    "--notch", multiple=True, metavar="HZ", help="Add one here, or auto for each resonance."
)
@options.number("--outer-period", "S", "A cascade's outermost loop runs only this often.")
@options.plant
@options.scenarios
@options.requirements
@click.option("--inference", type=click.Choice(INFERENCES), help="Fuzzy. [default: sugeno]")
@click.option("--sets", type=int, metavar="N", help="Fuzzy: 3, 5 or 7 to an input. [default: 5]")
@click.option(
    "--schedule/--no-schedule", default=None, help="Fuzzy: with several setpoints, follow them."
)
@options.flag("--pareto", "Also trade IAE against Ms and noise gain.")
@click.option(
    "--objective",
    "objectives",
    multiple=True,
    type=click.Choice(OBJECTIVES),
    help="For --pareto to trade instead. Give two or more.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run --pareto on a Dask cluster, or on local.")
@click.option("--name", metavar="PREFIX", help="The prefix of the C names.")
@options.searching
@options.fitting
@terminal.plain_errors()
def tune(
    sources: tuple[Path, ...], scheduler: str | None, out: Path | None, as_json: bool, **flags: Any
) -> None:
    """Tune a controller for a log, a model, a project or a --plant, and export it."""
    from tuner.exports.export import exported
    from tuner.search.cluster import cluster

    if scheduler is not None and not flags["pareto"]:
        raise InputError("--scheduler shares out the tunings of a front. Add --pareto.")
    plant, arguments, model, name, inputs = job.prepare(sources, flags)
    try:
        with cluster(scheduler) as executor, terminal.progress_bar() as progress:
            design = tuner.tune(plant, executor=executor, progress=progress, **arguments)
    except InfeasibleError:
        terminal.remark(warnings=model.warnings if model else ())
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
