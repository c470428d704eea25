"""tuner explore"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tuner.cli import options, terminal

if TYPE_CHECKING:
    from tuner.results.design import Design
    from tuner.results.exploration import Exploration


@click.command()
@click.argument("source", type=click.Path(path_type=Path), metavar="design.json")
@click.option("--gains", nargs=2, metavar="X Y", help="Two of kp, ki, kd and tf. [default: kp ki]")
@options.number("--span", "F", "Vary each by up to this factor either way. [default: 20]")
@click.option("--trials", type=int, metavar="N", help="The candidates to try. [default: 600]")
@options.seed
@options.out
@options.as_json
@terminal.plain_errors()
def explore(source: Path, out: Path | None, as_json: bool, **flags: Any) -> None:
    """Map where the loop's behaviour changes around a design."""
    from tuner.files import load_design
    from tuner.tuning import explore as scouting

    design = load_design(source)
    with terminal.progress_bar() as progress:
        evaluate = scouting.model_evaluator(design)
        found = scouting.explore(design, evaluate, progress=progress, **options.given(flags))
    present(design, found, source, out, as_json)


def present(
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
    if out or not as_json:
        terminal.say_written(written)
