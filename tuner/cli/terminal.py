"""Results on standard output; progress, warnings and errors on standard error."""

import shutil
import signal
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from firmware_bridge.errors import ExportError, LawError, PortError, RigError
from hil.errors import JournalError
from plants.errors import PlantError
from tuner.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    from tuner.designs.judging.verdict import Verdict
    from tuner.notices import Notice
    from tuner.results.check import Check
    from tuner.results.design import Design
    from tuner.results.model import Model

BAD_INPUT = InputError, PlantError, ExportError, LawError, PortError, JournalError
_COLOURS = {"good": "green", "caution": "yellow", "bad": "red"}


@contextmanager
def plain_errors() -> Iterator[None]:
    """Print an expected error as one message, and exit.

    The status is 2 for bad input, and 1 for unmet requirements or a stopped rig.
    """
    try:
        yield
    except (*BAD_INPUT, InfeasibleError, RigError) as error:
        _say(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, BAD_INPUT) else 1)


@contextmanager
def signals_as_interrupts() -> Iterator[None]:
    """Within the block, treat each signal that would end or suspend the process as Ctrl-C.

    Not every rig can stop by itself, so the host must get the chance to switch it off.
    """
    with ExitStack() as stack:
        for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, signal.SIG_DFL)
        yield


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a callback, taking a stage and its completed share, that draws a progress bar.

    The bar shows on a terminal only, and only once the work has taken half a second.
    """
    from numba.core import event

    told, due, bar = click.get_current_context().meta, time.monotonic() + 0.5, None

    class FirstCompile(event.Listener):
        def on_start(self, _: object) -> None:
            if not told.get("compiling"):
                told["compiling"] = True
                text = "Compiling the simulation, which takes some seconds."
                (print if bar is None else bar.write)(text, file=sys.stderr)

        def on_end(self, _: object) -> None:
            pass

    def advance(stage: str, share: float) -> None:
        nonlocal bar
        if bar is None and time.monotonic() > due:
            from tqdm import tqdm

            layout = "{desc:<12} {percentage:3.0f}% {bar} {remaining} left"
            looks = {"bar_format": layout, "leave": False, "disable": None, "miniters": 0}
            bar = stack.enter_context(tqdm(desc=stage, total=1, initial=share, **looks))
        if bar is not None and not bar.disable:
            if stage != bar.desc:
                bar.set_description_str(stage, refresh=False)
                bar.reset()
            bar.update(share - bar.n)

    with ExitStack() as stack, event.install_listener("numba:compile", FirstCompile()):
        yield advance


def remark(notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    for note in notes:
        _say(note, err=True)
    for warning in warnings:
        _say(f"Warning: {warning}", err=True, colour="yellow")


def tell(notices: Iterable["Notice"], verdict: "Verdict | None" = None) -> None:
    """Print the notes and then the warnings, except those among the `verdict`'s reasons."""
    for notice in sorted(notices, key=lambda notice: notice.severity):
        if not (verdict and str(notice) in verdict.reasons):
            remark(**{f"{notice.severity}s": [str(notice)]})


def say_verdict(verdict: "Verdict") -> None:
    """Print the verdict on standard error, since standard output may hold an export or JSON."""
    from tuner.report.headline import Headline

    _say(str(verdict), err=True, colour=_COLOURS[Headline.of(verdict, []).mood], indent=0)


def show_model(model: "Model", as_json: bool) -> None:
    from tuner.report import wording
    from tuner.storage.files import to_json

    remark(warnings=model.warnings)
    if as_json:
        click.echo(to_json(model), nl=False)
        return
    _rows(wording.model_rows(model))
    mood, headline = wording.model_headline(model)
    _say(headline, colour=_COLOURS[mood])


def show_design(
    model: "Model | None", design: "Design", as_json: bool, name: str, force: bool
) -> None:
    """Print a design as JSON, or as a summary in the report's order. `name` prefixes the export."""
    from tuner.designs.judging.verdict import verdict_on_figures
    from tuner.report.summary import summarise
    from tuner.report.wording import front_lines
    from tuner.storage.files import to_json

    tell(design.notices, found := verdict_on_figures(design))
    if as_json:
        click.echo(to_json(design), nl=False)
        say_verdict(found)
        return
    summary = summarise(model, design, name, force)
    _say(summary.headline, colour=_COLOURS[summary.mood], indent=0)
    if paste := summary.paste:
        _heading("What to paste")
        _say(paste.advice, indent=0)
        if paste.lines:  # Neither wrapped nor indented, so that they can be copied.
            click.echo(f"\n{paste.lines}")
    if summary.table:
        _heading(summary.heading)
        table(summary.table)
    _heading("How sure this is")
    _say(" ".join(summary.sure), indent=0)
    _heading("Details")
    _rows(summary.details + front_lines(design))


def show_check(check: "Check", as_json: bool) -> None:
    from tuner.report.comparison import check_table
    from tuner.report.headline import check_headline
    from tuner.report.measured import measured_tables
    from tuner.storage.files import to_json

    headline = check_headline(check)
    tell((each for each in check.notices if str(each) not in headline.text), headline.verdict)
    if as_json:
        click.echo(to_json(check), nl=False)
    else:
        for title, rows in measured_tables(check):
            _heading(title)
            table(rows)
        if simulated := check_table(check):
            if check.measured:
                _heading("On the model, unless marked as measured")
            table(simulated)
    _say(headline.text, err=as_json, colour=_COLOURS[headline.mood])


def _heading(text: str) -> None:
    click.secho(f"\n{text}", bold=True)


def _rows(rows: list[tuple[str, str]]) -> None:
    for label, text in rows:
        _say(f"{label:<11} {text}", indent=12)


def table(rows: list[list[str]]) -> None:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for label, *cells in rows:
        _say("   ".join([label.ljust(first), *map(str.rjust, cells, widths)]))


def say_line(line: str) -> None:
    remark([line])


def say_written(paths: list[Path], as_json: bool = False) -> None:
    if paths:
        remark([f"Wrote {', '.join(path.name for path in paths)} in {paths[0].parent}."])
    elif not as_json:
        remark(["Nothing was saved: add --out DIR for the files and the report."])


def _say(text: str, err: bool = False, colour: str | None = None, indent: int = 2) -> None:
    from tqdm import tqdm

    # A file's own text may hold escape codes, which a terminal would obey.
    text = "".join(sign if sign.isprintable() else " " for sign in text)
    stream = sys.stderr if err else sys.stdout
    if stream.isatty():
        width = min(shutil.get_terminal_size().columns, 120)
        text = textwrap.fill(text, width, subsequent_indent=" " * indent, break_on_hyphens=False)
    encoding = stream.encoding or "utf-8"
    with tqdm.external_write_mode(stream):
        click.secho(text.encode(encoding, "replace").decode(encoding), err=err, fg=colour)
