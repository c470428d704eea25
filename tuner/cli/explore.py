"""tuner explore"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tuner.cli import connection, options, terminal
from tuner.errors import InputError

if TYPE_CHECKING:
    from tuner.results.design import Design
    from tuner.results.exploration import Exploration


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
    from tuner.files import load_design
    from tuner.structures.lookup import structure_of
    from tuner.tuning import explore as scouting

    design = load_design(source)
    if structure_of(design).reduced(design) is not design:
        terminal.remark(["The map is of the PID that this design started from."])
    scope = options.given({name: flags.pop(name) for name in ("gains", "span", "trials", "seed")})
    if flags["port"]:
        structure_of(design).on_rig()
        _explore_rig(
            design, source, scope, {**flags, "out": out or connection.DEFAULT_OUT}, as_json
        )
        return
    if stray := options.given(flags).keys() - {"baud"}:
        raise InputError(f"--{min(stray).replace('_', '-')} is for a rig. Add --port.")
    with terminal.progress_bar() as progress:
        evaluate = scouting.model_evaluator(design)
        found = scouting.explore(design, evaluate, progress=progress, **scope)
    _present(design, found, source, out, as_json)


def _explore_rig(
    design: "Design", source: Path, scope: dict[str, Any], given: dict[str, Any], as_json: bool
) -> None:
    from tuner.refining.mapping import rig_evaluator
    from tuner.refining.session import Session
    from tuner.refining.start import caveats, first_design
    from tuner.tuning import explore as scouting

    scope = {"span": 3.0, "trials": 20, "seed": 0} | scope
    given, settings = {**given, "seed": scope["seed"]}, connection.settings_from(given, design)
    purpose = {"command": "explore", "start": design.controller, **scope}
    with connection.connect(given, settings, purpose, resume=True) as bench:
        stored, design = design, first_design(bench.rig, design, scope["seed"])
        terminal.tell(caveats(stored, design, refining=False))
        session = Session(bench, design, scope["trials"], given["duration"])
        found = scouting.explore(design, rig_evaluator(session), **scope)
    _present(design, found, source, given["out"], as_json)
    if len(found.visits) == found.trials:
        bench.journal.close()


def _present(
    design: "Design", found: "Exploration", source: Path, out: Path | None, as_json: bool
) -> None:
    from tuner.files import exploration_files, to_json, write_files
    from tuner.report.verdict import exploration_rows

    written = write_files(out, exploration_files(design, found), [source]) if out else []
    if as_json:
        click.echo(to_json(found), nl=False)
    else:
        for label, text in exploration_rows(design, found):
            click.echo(f"{label:<11} {text}")
    terminal.say_written(written, as_json)
