"""From a port and a firmware's name to a connection."""

import os
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from firmware_bridge.link.board import Board
from firmware_bridge.link.custom import CustomBoard, CustomRig
from firmware_bridge.link.native import NativeBoard
from firmware_bridge.link.ports import SerialPort
from firmware_bridge.link.protocol import Range
from firmware_bridge.link.tclab import TclabBoard
from hil.audience import Audience, Point
from tuner.errors import InputError, above, finite, one_of, whole
from tuner.notices import worded_errors
from tuner.results.requirements import check_limits
from tuner.rigs.choices import BOARDS
from tuner.rigs.connection import Connection, Setup
from tuner.rigs.emulation import Emulated
from tuner.rigs.own_loop import OwnLoop


@worded_errors()
def connect(
    port: str | os.PathLike[str] | Emulated | CustomRig,
    *,
    safe_range: Range,
    board: str | None = None,
    setpoint: float | None = None,
    period: float | None = None,
    limits: Range | None = None,
    baud: int = 115200,
    out: str | os.PathLike[str] = "rig-out",
    seed: int = 0,
    progress: Callable[[str, float], object] | None = None,
    say: Callable[[str], object] | None = None,
    on_samples: Callable[[list[Point]], object] | None = None,
) -> Connection:
    """A rig to `identify`, `try_` and `tune`. Use it in a `with` block, which closes its port.

    `port` is a serial port, Moonraker's address, a rig from `tuner.emulate`, or your `CustomRig`.
    The journal and each command's files go to `out`. `progress` is told the stage and the share
    of it that is done, `say` each line of news, and `on_samples` lists of fresh samples, each with
    a time, reading, output and setpoint. They may be called on another thread. The other arguments
    are the flags of `tuner rig`. Bad input raises a ValueError, and a run that must end RigError.
    """
    if not isinstance(port, str | os.PathLike | Emulated | CustomRig):
        raise InputError(f"--port is {port!r}. Give its name, or an instance of tuner.CustomRig.")
    own = port.board if isinstance(port, Emulated) else "loop-tuner"
    board = one_of("board", board or own, BOARDS)
    address = os.fspath(port) if isinstance(port, str | os.PathLike) else None
    audience = Audience(getattr(port, "real_time", True), progress, say, on_samples)
    setup = Setup(
        getattr(port, "name", "") if address is None else address,
        *_checked_range(safe_range, setpoint),
        None if period is None else above("--period", period, 0),
        None if limits is None else check_limits(limits),
        Path(out),
        whole("--seed", seed, 0),
        audience,
    )
    whole("--baud", baud, 1)
    opened = ExitStack()

    def link() -> Any:
        if isinstance(port, Emulated):
            return port.link
        return opened.enter_context(closing(SerialPort(setup.port, baud)))

    def open_board() -> Board:
        if isinstance(port, CustomRig):
            return CustomBoard(port)
        opened.close()  # After a greeting that failed.
        return (TclabBoard if board == "tclab" else NativeBoard)(link())

    return OwnLoop(setup, open_board, opened.close)


def _checked_range(safe_range: Any, setpoint: float | None) -> tuple[Range, float | None]:
    if not hasattr(safe_range, "__len__") or len(safe_range) != 2:
        raise InputError(f"--safe-range is {safe_range!r}. Give a pair, such as (0, 250).")
    low, high = (finite("A value of --safe-range", end) for end in safe_range)
    if low >= high:
        raise InputError(
            f"--safe-range {low:g} {high:g} leaves no range. Give the lower end first."
        )
    if setpoint is not None and not low < (setpoint := finite("--setpoint", setpoint)) < high:
        raise InputError(
            f"--setpoint {setpoint:g} is not inside --safe-range. Move it well inside."
        )
    return (low, high), setpoint
