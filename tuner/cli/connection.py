"""From the rig commands' shared flags to a board that is ready for trials, and safe afterwards."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from firmware_bridge.errors import DeadEnd
from tuner.cli import options, terminal
from tuner.errors import InfeasibleError, InputError, above, finite

if TYPE_CHECKING:
    from hil.bench import Bench
    from hil.rig import Rig, Settings
    from tuner.results.design import Design

DEFAULT_OUT = Path("rig-out")

rig_flags = options.together(
    click.option("--port", metavar="P", help="A serial port, or a pyserial URL."),
    click.option(
        "--baud", type=click.IntRange(1), default=115200, metavar="N", help="[default: 115200]"
    ),
    click.option("--board", type=click.Choice(["loop-tuner", "tclab"]), help="The firmware."),
    options.number("--period", "S", "The loop's period in seconds."),
    options.number("--limits", "LO HI", "The outputs that may be used."),
    options.number("--safe-range", "LO HI", "A reading beyond these stops everything."),
    options.number("--setpoint", "R", "Where trials take place."),
    options.number("--duration", "S", "The length of a trial, or of the identifying step."),
)

flags = options.together(
    rig_flags,
    click.option(
        "--seed", type=click.IntRange(0), default=0, metavar="N", help="For the searches."
    ),
    click.option(
        "--out",
        type=click.Path(path_type=Path),
        default=DEFAULT_OUT,
        metavar="DIR",
        help=f"For the files and the journal. [default: {DEFAULT_OUT}]",
    ),
    options.as_json,
)


def settings_from(
    given: dict[str, Any], design: "Design | None", needs_setpoint: bool = True
) -> "Settings":
    from hil.rig import Settings
    from tuner.results.requirements import check_limits

    if design:
        given = options.given(
            {"period": design.controller.period, "limits": design.requirements.limits}
        ) | options.given(given)
    needed = "port", "period", "limits", "safe_range", *["setpoint"] * needs_setpoint
    if missing := [f"--{name.replace('_', '-')}" for name in needed if given.get(name) is None]:
        raise InputError(f"A run on the rig needs {', '.join(missing)}. See --help.")
    low, high = (finite("A value of --safe-range", end) for end in given["safe_range"])
    setpoint = given.get("setpoint")
    if low >= high:
        raise InputError(
            f"--safe-range {low:g} {high:g} leaves no range. Give the lower end first."
        )
    if setpoint is not None and not low < finite("--setpoint", setpoint) < high:
        raise InputError(
            f"--setpoint {setpoint:g} is not inside --safe-range. Move it well inside."
        )
    if given.get("duration") is not None:
        above("--duration", given["duration"], 0)
    return Settings(
        above("--period", given["period"], 0), check_limits(given["limits"]), (low, high), setpoint
    )


@contextmanager
def connect(
    given: dict[str, Any], settings: "Settings", purpose: dict[str, Any], resume: bool = False
) -> Iterator["Bench"]:
    """`purpose` tells this run's journal from another's. The output is safe on every way out."""
    from dataclasses import asdict

    from firmware_bridge.link.native import NativeBoard
    from firmware_bridge.link.ports import SerialPort
    from firmware_bridge.link.tclab import TclabBoard
    from hil.bench import Bench
    from hil.journal import Journal
    from hil.rig import Rig

    with ExitStack() as stack:
        # A TCLab cannot stop by itself, so whatever would end or suspend us acts as Ctrl-C does.
        for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK"):
            if (number := getattr(signal, name, None)) and signal.getsignal(
                number
            ) == signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, signal.SIG_DFL)
        try:
            port = SerialPort(given["port"], given["baud"])
            stack.callback(port.close)
            board = (TclabBoard if given["board"] == "tclab" else NativeBoard)(port)
            terminal.remark(warnings=board.warnings)
            rig = Rig(board, settings, stack.enter_context(terminal.progress_bar()))
            stack.callback(_stop, rig)
            about = {
                **purpose,
                **asdict(settings),
                "duration": given["duration"],
                "seed": given["seed"],
            }
            journal = Journal(given["out"] / "journal.jsonl", about, resume)
            terminal.remark(journal.notes)
            try:
                yield Bench(rig, journal, lambda line: terminal.remark([line]))
            except (DeadEnd, InfeasibleError, InputError):
                rig.close()
                journal.close()  # Its trials would only lead here again.
                raise
        except KeyboardInterrupt:
            stack.close()
            terminal.remark(["Interrupted." + " Run the same command to resume." * resume])
            sys.exit(130)


def _stop(rig: "Rig") -> None:
    if failure := rig.close():
        terminal.remark(warnings=[f"The board did not confirm the safe output. {failure}"])
