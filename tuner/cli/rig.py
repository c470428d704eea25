"""tuner rig"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from firmware_bridge.errors import RigError
from tuner.choices import FAMILIES, GOALS
from tuner.cli import connection, options, terminal
from tuner.cli.emulate import emulate
from tuner.errors import finite

if TYPE_CHECKING:
    from tuner.refining.procedure import Procedure
    from tuner.refining.scores import Score
    from tuner.results.design import Design

_requirements = options.together(
    click.option("--controller", type=click.Choice(FAMILIES), help="[default: the design's]"),
    click.option("--goal", type=click.Choice(GOALS), help="[default: the design's]"),
    options.number("--ms", "X", "The limit on the sensitivity peak. [default: the design's]"),
)
_amplitude = options.number(
    "--amplitude", "U", "The identifying step. [default: a quarter of the limits]"
)


@click.group()
def rig() -> None:
    """Measure a plant and try gains on it, through a board on a serial port."""


rig.add_command(emulate)


@rig.command()
@options.out_or_here
@terminal.plain_errors()
def sketch(out: Path) -> None:
    """Write the board's library and its example sketches, as DIR/LoopTuner."""
    from tuner.files import copy_library

    folder = copy_library(out)
    terminal.remark([f"Wrote {folder}. It belongs in your Arduino libraries folder."])


@rig.command()
def ports() -> None:
    """List the serial ports."""
    from firmware_bridge.link.ports import list_ports

    found = list_ports()
    for device, description in found:
        click.echo(f"{device}\t{description}")
    if not found:
        terminal.remark(["No serial port was found. Plug the board in, or try tuner rig emulate."])


@rig.command()
@connection.flags
@click.option(
    "--signal", type=click.Choice(["step", "prbs", "relay"]), default="step", help="[default: step]"
)
@_amplitude
@terminal.plain_errors()
def identify(signal: str, amplitude: float | None, **given: Any) -> None:
    """Excite the plant, log it, and fit a model."""
    from tuner.files import render_files, write_files
    from tuner.refining import start

    settings = connection.settings_from(given, None, needs_setpoint=False)
    amplitude = amplitude and finite("--amplitude", amplitude)
    with connection.connect(given, settings, {"command": "identify", "signal": signal}) as bench:
        model, log = start.identify(bench, signal, amplitude, given["duration"], given["seed"])
    written = write_files(given["out"], {"log.csv": log, **render_files(model, None)})
    terminal.show(model, None, given["as_json"])
    terminal.say_written(written)


@rig.command("try")
@click.argument("source", type=click.Path(path_type=Path), metavar="design.json")
@connection.flags
@_requirements
@terminal.plain_errors()
def try_(source: Path, **given: Any) -> None:
    """Run one guarded trial of a design, and show it beside the prediction."""
    from tuner.files import load_design, write_files
    from tuner.refining.single import try_once
    from tuner.refining.start import caveats, first_design
    from tuner.report.rig_page import render_trials

    stored = load_design(source)
    settings = connection.settings_from(given, stored)
    (procedure := _procedure(given, stored)).check_trial(stored)
    with connection.connect(given, settings, {"command": "try"}) as bench:
        procedure.check_board(bench.rig.board)
        design = first_design(bench.rig, stored, given["seed"], **_asked(given))
        result, predicted = try_once(bench, design, given["duration"])
    result = result._replace(design=result.design.adding(*caveats(stored, design, refining=False)))
    (trial,) = result.trials
    written = write_files(
        given["out"], {"report.html": render_trials(result, settings, given["port"])}
    )
    terminal.remark(warnings=result.design.warnings)
    if given["as_json"]:
        scores = {"measured": trial.score, "predicted": predicted}
        fields = {"format": 1, "status": trial.outcome.status, "warnings": result.design.warnings}
        click.echo(json.dumps(fields | {k: v and v._asdict() for k, v in scores.items()}, indent=2))
    elif trial.score and predicted:
        _show_scores(trial.score, predicted)
        if not result.design.warnings:
            click.echo("The trial finished, and agrees with the model.")
    terminal.say_written(written)
    if not trial.score:
        raise RigError(f"The trial was stopped, as {trial.outcome.reason}. Use tuner rig tune.")


@rig.command()
@click.argument("source", required=False, type=click.Path(path_type=Path), metavar="[design.json]")
@connection.flags
@_requirements
@click.option(
    "--trials",
    type=click.IntRange(1),
    default=15,
    metavar="N",
    help="The most to spend. [default: 15]",
)
@click.option(
    "--optimizer",
    type=click.Choice(["auto", "cacm", "ga"]),
    default="auto",
    help="cacm and ga search directly on the rig, with no model.",
)
@click.option(
    "--widen",
    type=float,
    default=2.0,
    metavar="X",
    help="A direct search's factor round the starting gains. [default: 2]",
)
@_amplitude
@options.name
@terminal.plain_errors()
def tune(
    source: Path | None,
    trials: int,
    optimizer: str,
    widen: float,
    amplitude: float | None,
    name: str,
    **given: Any,
) -> None:
    """Refine a design on the rig in few trials. Without one, identify the plant first."""
    from firmware_bridge.export.text import check_name
    from tuner.exporting.export import exported
    from tuner.files import load_design, to_json, write_files
    from tuner.refining import direct, start
    from tuner.refining.session import Session
    from tuner.report.rig_page import render_trials
    from tuner.structures.lookup import structure_of

    check_name(name)
    amplitude = amplitude and finite("--amplitude", amplitude)
    stored = load_design(source) if source else None
    settings, seed, asked = connection.settings_from(given, stored), given["seed"], _asked(given)
    if searches := optimizer != "auto":
        direct.check_direct(trials, widen)
    (procedure := _procedure(given, stored)).check_search(trials, searches)
    purpose = {"command": "tune", "start": stored and stored.controller, "optimizer": optimizer}
    if stored and structure_of(stored).terms:
        purpose |= options.given({"rules": structure_of(stored).on_rig().candidate(stored).rules})
    with connection.connect(
        given, settings, {**purpose, "widen": widen, "amplitude": amplitude, **asked}, resume=True
    ) as bench:
        procedure.check_board(bench.rig.board)
        origin = stored or start.identify(bench, "step", amplitude, None, seed)[0]
        design = start.first_design(bench.rig, origin, seed, force=searches, **asked)
        left_out = [*start.caveats(stored, design, refining=True)] if stored else []
        terminal.tell(left_out)  # Before the trials, while it can still save them.
        session = Session(bench, design, trials, given["duration"])
        result = (
            direct.search_directly(session, optimizer, widen, seed)
            if searches
            else procedure.refine(session, seed)
        )
    result = result._replace(design=result.design.adding(*left_out))

    # The starting design is this stage's input, and stays as it is.
    in_the_way = source and source.resolve() == (given["out"] / "design.json").resolve()
    files = {
        "design-refined.json" if in_the_way else "design.json": to_json(result.design),
        **({"model.json": to_json(result.model)} if result.model else {}),
        **exported(result.design, name).files,
        "report.html": render_trials(result, settings, given["port"]),
    }
    written = write_files(given["out"], files)
    bench.journal.close()
    terminal.show(result.model, result.design, given["as_json"])
    terminal.say_written(written)


def _procedure(given: dict[str, Any], stored: "Design | None") -> "Procedure":
    from tuner.structures.lookup import structure_for, structure_of

    named = given["controller"]
    return (
        structure_of(stored) if stored and not named else structure_for(named or "pid")
    ).on_rig()


def _asked(given: dict[str, Any]) -> dict[str, Any]:
    return options.given({name: given[name] for name in ("controller", "goal", "ms")})


def _show_scores(measured: "Score", predicted: "Score") -> None:
    click.echo(f"{'Per unit step':14}{'measured':>10}{'predicted':>11}")
    labels = ("Setpoint IAE", "Load IAE", "Overshoot %")
    for label, ours, expected in zip(labels, measured, predicted, strict=True):
        click.echo(f"{label:14}{ours:10.4g}{expected:11.4g}")
