"""`tuner tune FOLDER`, which tunes each machine that has a log there, and gives one table."""

import hashlib
import importlib.metadata
import itertools
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import click
import msgspec

import tuner
from firmware_bridge.messages import option
from tuner.cli import job, terminal
from tuner.designs.base.lookup import own_gains
from tuner.designs.evaluation.limits import arrival_time
from tuner.errors import InfeasibleError, InputError, LogError
from tuner.exports.export import exported
from tuner.logs.file import LogFile, open_log
from tuner.options.command_line import TuneCommand
from tuner.options.tuning import TuneOptions
from tuner.options.wording import on_command_line
from tuner.report.comparison import gain_names
from tuner.report.headline import design_headline
from tuner.results.metrics import number
from tuner.results.outcome import FILE, MachineOutcome
from tuner.search.cluster import cluster
from tuner.storage import machines
from tuner.storage.files import render_files
from tuner.storage.folder import write_files
from tuner.storage.project import Project

_IN_FLIGHT = 64
"""The most machines that are with the workers at once, which bounds the logs held in memory."""

_MOST_GAINS_SHOWN = 6
"""The terminal's table has no room for more. The CSV has them all."""


class Assignment(NamedTuple):
    """All that a worker needs to tune one machine. It gets the logs' bytes, and no path to them."""

    name: str
    logs: list[LogFile]
    arguments: job.Arguments
    request: str
    wants_files: bool


class Done(NamedTuple):
    """A machine's outcome, and the text of each file to write for it."""

    outcome: MachineOutcome
    files: dict[str, str]


def tune_folder(folder: Path, options: TuneCommand) -> None:
    """Tune every machine that has no result yet, and exit with the worst status among them all."""
    for name in {"plant", "design", "validate"} & options.given.keys():
        raise InputError(f"{option(name)} is for one machine. Leave it out, or give one log.")
    out, logs = options.out, machines.logs_by_machine(folder, options.out)
    arguments = job.arguments_for(Project([folder], [], [], {}), options, TuneOptions)
    asked, outcomes = _digest_of(arguments), dict[str, MachineOutcome]()

    def untuned() -> Iterator[Assignment]:
        for name, paths in logs.items():
            machine = Assignment(name, [], arguments, "", bool(out))
            try:
                machine = _with_logs(machine, paths, asked)
            except LogError as error:
                keep(_failed(machine, error))
                continue
            if earlier := out and machines.earlier_outcome(out / name, machine.request):
                outcomes[name] = earlier
            else:
                yield machine

    def keep(done: Done) -> None:
        outcomes[name := done.outcome.machine] = done.outcome
        if out:  # The outcome comes last, so that it vouches for the other files.
            write_files(out / name, done.files | {FILE: _as_json(done.outcome)}, logs[name])
        progress("machines", len(outcomes) / len(logs))

    with cluster(options.scheduler) as executor, terminal.progress_bar() as progress:
        for done in _shared_out(untuned(), executor) if executor else map(tuned, untuned()):
            keep(done)
    rows = [outcomes[name] for name in logs]
    _show(rows, options.as_json)
    written = write_files(out, {machines.TABLE: machines.as_csv(rows)}) if out else []
    terminal.say_written(written, options.as_json)
    sys.exit(max(each.status for each in rows))


def tuned(machine: Assignment) -> Done:
    """Fit and tune one machine. Whatever goes wrong is its outcome, and stops no other."""
    arguments, wants_files, model = machine.arguments, machine.wants_files, None
    force = bool(arguments.tuning.get("force"))
    with on_command_line(TuneCommand).in_force():
        try:
            model = tuner.fit(*machine.logs, **arguments.fitting)
            design = tuner.tune(model, **arguments.tuning_for(model))
            exported(design, arguments.name, force=force)  # It may still refuse.
            files = render_files(model, design, arguments.name, force) if wants_files else {}
        except Exception as error:
            failed = _failed(machine, error)
            with suppress(Exception):  # The model's report shows why its log was refused.
                if model and wants_files:
                    return failed._replace(files=render_files(model, None))
            return failed
        headline = design_headline(design)
        outcome = MachineOutcome(
            machine=machine.name,
            request=machine.request,
            verdict=headline.verdict.grade,
            status=0,
            message=" ".join([headline.text, *headline.warnings]),
            gains=dict(zip(gain_names(design), map(float, own_gains(design)), strict=False)),
            settling_time=arrival_time(design.requirements, design.metrics),
            overshoot_percent=design.metrics.overshoot_percent,
            ms=design.metrics.ms,
        )
    return Done(outcome, files)


def _failed(machine: Assignment, error: BaseException) -> Done:
    """Return an error as an outcome. One that was not foreseen is tried again by the next run."""
    is_refused = isinstance(error, terminal.BAD_INPUT)
    is_foreseen = is_refused or isinstance(error, InfeasibleError)
    outcome = MachineOutcome(
        machine=machine.name,
        request=machine.request if is_foreseen else "",
        verdict="refused" if is_refused else "failed",
        status=2 if is_refused else 1,
        message=str(error) if is_foreseen else f"The program failed: {error!r}",
    )
    return Done(outcome, {})


def _shared_out(untuned: Iterable[Assignment], executor: Executor) -> Iterator[Done]:
    """Yield each machine's result as soon as a worker has it, so that a kill loses few."""
    waiting, running = iter(untuned), dict[Future[Done], Assignment]()
    while True:
        for machine in itertools.islice(waiting, _IN_FLIGHT - len(running)):
            running[executor.submit(tuned, machine)] = machine
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            machine, error = running.pop(future), future.exception()
            yield _failed(machine, error) if error else future.result()


def _with_logs(machine: Assignment, paths: list[Path], asked: str) -> Assignment:
    if not paths:
        raise LogError(f"The folder {machine.name} is empty. Put that machine's log into it.")
    logs = [open_log(path) for path in paths]
    digests = [hashlib.sha256(log.data).hexdigest() for log in logs]
    request = hashlib.sha256(" ".join([asked, *digests]).encode()).hexdigest()
    return machine._replace(logs=logs, request=request)


def _digest_of(arguments: job.Arguments) -> str:
    """Return a digest of the release, of the options, and of the user's files that those name."""
    given: list[Any] = [importlib.metadata.version("loop-tuner"), arguments.name]
    given += [sorted(each.items()) for each in (arguments.fitting, arguments.tuning)]
    given += [path.read_bytes() for path in arguments.files]
    return hashlib.sha256(ascii(given).encode()).hexdigest()


def _as_json(value: MachineOutcome | list[MachineOutcome]) -> str:
    return msgspec.json.format(msgspec.json.encode(value), indent=2).decode() + "\n"


def _show(outcomes: list[MachineOutcome], as_json: bool) -> None:
    """Print the table, and on standard error the reason for each verdict that needs one."""
    plain = "good", "keep your gains"
    terminal.remark(f"{o.machine}: {o.message}" for o in outcomes if o.verdict not in plain)
    if as_json:
        click.echo(_as_json(outcomes), nl=False)
        return
    names = machines.gain_names_in(outcomes)
    names = names if len(names) <= _MOST_GAINS_SHOWN else []

    def row(each: MachineOutcome) -> list[str]:
        gains = (number(each.gains.get(name), digits=5, otherwise="–") for name in names)
        figures = zip(
            (each.settling_time, each.overshoot_percent, each.ms), (" s", "%", ""), strict=True
        )
        cells = (number(value, unit, otherwise="–") for value, unit in figures)
        return [each.machine, each.verdict, *gains, *cells]

    terminal.table([["", "Verdict", *names, "Settles in", "Overshoot", "Ms"], *map(row, outcomes)])
    terminal.remark(["The figures are simulated on each machine's model."])
