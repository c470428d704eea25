"""The `tuner explore` command, which maps the loop's behaviour around a design."""

from pathlib import Path
from typing import Any

import click

from tuner.cli import connection, options, terminal
from tuner.errors import InputError


@click.command()
@click.argument("source", type=click.Path(path_type=Path), metavar="design.json")
@click.option("--gains", nargs=2, metavar="X Y", help="Two of kp, ki, kd and tf. [default: kp ki]")
@options.number("--span", "F", "Vary each by up to this factor. [default: 20; on a rig, 3]")
@click.option("--trials", type=int, metavar="N", help="How many. [default: 600; on a rig, 20]")
@options.seed
@options.out
@options.as_json
@connection.rig_flags
@terminal.plain_errors()
def explore(source: Path, out: Path | None, as_json: bool, **flags: Any) -> None:
    """Map where the loop's behaviour changes around a design: on its model, or with --port."""
    from tuner.designs import explore as scouting
    from tuner.designs.base.lookup import structure_of
    from tuner.report.wording import exploration_rows
    from tuner.storage.files import exploration_files, load_design, to_json
    from tuner.storage.folder import write_files

    design = load_design(source)
    if structure_of(design).reduced(design) is not design:
        terminal.remark(["The map is of the PID that this design started from."])
    scope = options.given({name: flags.pop(name) for name in ("gains", "span", "trials", "seed")})
    if flags["port"] is not None:
        given = flags | {"out": out or connection.DEFAULT_OUT, "seed": scope.pop("seed", None)}
        with connection.connected(given, resume=True) as rig:
            found, written = rig.explore(design, flags["duration"], **scope), rig.written
    elif stray := options.given(flags):
        raise InputError(f"--{min(stray).replace('_', '-')} is for a rig. Add --port.")
    else:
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
