"""The `tuner explore` command, which maps the loop's behaviour around a design."""

from pathlib import Path

import click

from firmware_bridge.messages import option
from tuner.cli import connection, flags, terminal
from tuner.errors import InputError
from tuner.options.command_line import ExploreCommand
from tuner.options.rigs import ExploreOptions

_ON_A_MODEL = "gains", "span", "trials", "seed"


@flags.command("explore")
@click.argument("source", type=click.Path(path_type=Path), metavar="design.json")
def explore(source: Path, options: ExploreCommand) -> None:
    """Map where the loop's behaviour changes around a design: on its model, or with --port."""
    from tuner.designs import explore as scouting
    from tuner.designs.base.lookup import reduced
    from tuner.report.wording import exploration_rows
    from tuner.storage.files import exploration_files, load_design, to_json
    from tuner.storage.folder import write_files

    design, out, as_json = load_design(source), options.out, options.as_json
    if reduced(design) is not design:
        terminal.remark(["The map is of the PID that this design started from."])
    if options.port is not None:
        with connection.connected(options, resume=True) as rig:
            found, written = rig.explore(design, **options.of(ExploreOptions)), rig.written
    elif stray := options.given.keys() - {*_ON_A_MODEL, "out", "as_json"}:
        raise InputError(f"{option(min(stray))} is for a rig. Add --port.")
    else:
        scope = {name: value for name, value in options.given.items() if name in _ON_A_MODEL}
        with terminal.progress_bar() as progress:
            evaluate = scouting.model_evaluator(design)
            found = scouting.explore(design, evaluate, progress=progress, **scope)
        written = write_files(out, exploration_files(design, found), [source]) if out else []
    if as_json:
        click.echo(to_json(found), nl=False)
    else:
        for label, text in exploration_rows(design, found):
            click.echo(f"{label:<11} {text}")
    terminal.say_written(written, as_json)
