"""tuner tune"""

import inspect
from pathlib import Path
from typing import Any

import click

import tuner
from tuner.cli import options, terminal
from tuner.errors import InfeasibleError, InputError
from tuner.results.choices import CONTROLLERS, GOALS


@click.command()
@click.argument(
    "sources", nargs=-1, type=click.Path(path_type=Path), metavar="[LOG... | model.json]"
)
@click.option("--plant", metavar="EXPR", help='A plant as text, such as "exp(-0.5*s)/(s+1)^3".')
@options.number("--limits", "LO HI", "The actuator's range, in the units of the plant's input.")
@click.option("--controller", type=click.Choice(CONTROLLERS), help="[default: pid]")
@click.option("--goal", type=click.Choice(GOALS), help="[default: balanced]")
@options.number("--ms", "X", "The limit on the sensitivity peak; less is safer. [default: 1.4]")
@options.number("--period", "S", "The controller's period in seconds.")
@options.number("--step", "R", "The setpoint step to tune for.")
@options.number("--operating-input", "U", "The input at the operating point.")
@options.number("--safe-output", "U", "The output when a reading is not finite.")
@options.number("--noise", "Y", "One sensor step or standard deviation. 0 lifts the noise limit.")
@click.option("--force", is_flag=True, help="Tune on a model that explains too little of its log.")
@click.option("--pareto", is_flag=True, help="Also trade IAE against Ms and noise gain.")
@click.option("--scheduler", metavar="ADDRESS", help="Run --pareto on a Dask cluster, or on local.")
@options.name
@options.searching
@options.fitting
@terminal.plain_errors()
def tune(
    sources: tuple[Path, ...],
    plant: str | None,
    scheduler: str | None,
    name: str,
    out: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Tune a controller for a log, a model.json or a --plant, and export it as C."""
    from firmware_bridge.export import check_name
    from tuner.files import render_files, write_files
    from tuner.search.cluster import cluster

    if bool(sources) == (plant is not None):
        raise InputError("Give either a log, or a model.json, or --plant.")
    if scheduler is not None and not flags["pareto"]:
        raise InputError("--scheduler shares out the tunings of a front. Add --pareto.")
    check_name(name)
    flags = options.given(flags)
    for_tuning = {k: v for k, v in flags.items() if k in inspect.signature(tuner.tune).parameters}
    for_fitting = {k: v for k, v in flags.items() if k not in for_tuning}
    from_logs = bool(sources) and not (len(sources) == 1 and sources[0].suffix.lower() == ".json")
    if for_fitting and not from_logs:
        flag = next(iter(for_fitting)).replace("bounds", "parameter").replace("_", "-")
        raise InputError(f"--{flag} is for fitting a log. Leave it out, or give the log itself.")

    model = None
    if from_logs:
        with terminal.progress_bar() as progress:
            model = tuner.fit(*sources, seed=flags.get("seed", 0), progress=progress, **for_fitting)
        terminal.remark(model.notes)
    elif sources:
        loaded = tuner.load(sources[0])
        if not isinstance(loaded, tuner.Model):
            raise InputError(f"{sources[0]} is a design. Give its model.json, or use tuner export.")
        model = loaded
    try:
        with cluster(scheduler) as executor, terminal.progress_bar() as progress:
            design = tuner.tune(model or plant, executor=executor, progress=progress, **for_tuning)
    except InfeasibleError:
        terminal.remark(warnings=model.warnings if model else ())
        raise
    written = write_files(out, render_files(model, design, name), sources) if out else []
    terminal.show(model, design, as_json)
    if out or not as_json:
        terminal.say_written(written)
