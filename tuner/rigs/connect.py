"""Opening a connection to a rig, given its port and its firmware's name."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from firmware_bridge.link.custom import CustomBoard, CustomRig
from firmware_bridge.link.protocol import Range
from hil.audience import Audience, Point
from tuner.errors import InputError, above, finite, one_of, whole
from tuner.notices import worded_errors, wording
from tuner.results.requirements import check_limits
from tuner.rigs.choices import BOARDS, OWN_BOARD, USUAL_BAUD
from tuner.rigs.connection import Connection
from tuner.rigs.drivers.driver import board_named
from tuner.rigs.drivers.own import OwnLawDriver
from tuner.rigs.drivers.port import RigPort
from tuner.rigs.emulation import Emulated
from tuner.rigs.request import Setup

_NOT_TAKEN = {
    "heater": "--heater names a printer's. Add {boards}.",
    "motor": "--motor names a motor driver's. Add {boards}.",
    "loop": "--loop names a motor driver's. Add {boards}.",
    "baud": "This rig is not reached through a serial port. Leave --baud out.",
    "api_key": "An API key is Moonraker's. Leave api_key out, or add {boards}.",
}
"""The refusal of each option that only some boards take, with a place for those that do."""


@worded_errors(on_a_rig=True)
def connect(
    port: str | os.PathLike[str] | Emulated | CustomRig,
    *,
    safe_range: Range,
    board: str | None = None,
    setpoint: float | None = None,
    period: float | None = None,
    limits: Range | None = None,
    baud: int | None = None,
    heater: str | None = None,
    motor: str | None = None,
    loop: str | None = None,
    api_key: str | None = None,
    accept_no_timeout: bool | Callable[[str], bool] = False,
    force: bool = False,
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
    a time, reading, output and setpoint. They may be called on another thread.
    `accept_no_timeout` may be a function, which is told the hazard and answers whether to go on.
    With `force`, a design is run or handed over even if its verdict is unsafe or refused.
    `baud` is 115200 by default. `api_key` is Moonraker's, by default from MOONRAKER_API_KEY. The
    other arguments are the flags of `tuner rig`. Bad input raises a ValueError, and a run that must
    end RigError.
    """
    if not isinstance(port, str | os.PathLike | Emulated | CustomRig):
        raise InputError(f"--port is {port!r}. Give its name, or an instance of tuner.CustomRig.")
    own = port.board if isinstance(port, Emulated) else OWN_BOARD
    board = one_of("board", board or own, BOARDS)
    if board != own and not isinstance(port, str | os.PathLike):
        raise InputError(f"This rig runs {own}, and not {board}. Leave --board out.")
    kind = board_named(board)
    taken = () if isinstance(port, CustomRig) else kind.options
    _refuse_others(taken, heater=heater, motor=motor, loop=loop, baud=baud, api_key=api_key)
    rate = USUAL_BAUD if baud is None else whole("--baud", baud, 1)
    address = os.fspath(port) if isinstance(port, str | os.PathLike) else None
    in_words = wording(on_a_rig=True)
    tell = (lambda line: say(in_words(line))) if say else None
    audience = Audience(getattr(port, "real_time", True), progress, tell, on_samples)

    def consent(hazard: str) -> bool:
        if callable(accept_no_timeout):
            return accept_no_timeout(hazard)
        if accept_no_timeout:
            audience.warn(hazard)
        return accept_no_timeout

    setup = Setup(
        getattr(port, "name", "") if address is None else address,
        *_checked_range(safe_range, setpoint),
        None if period is None else above("--period", period, 0),
        None if limits is None else check_limits(limits),
        Path(out),
        whole("--seed", seed, 0),
        audience,
        consent,
        bool(force),
        heater,
        motor,
        loop,
        api_key,
    )
    line = RigPort(port if isinstance(port, Emulated) else setup.port, rate)
    if isinstance(port, CustomRig):
        return Connection(OwnLawDriver(setup, line, partial(CustomBoard, port)))
    return Connection(kind.driver(setup, line))


def _refuse_others(taken: tuple[str, ...], **given: object) -> None:
    """Raise `InputError` if an option is given that is not among those that the board takes."""
    for option, value in given.items():
        if value is not None and option not in taken:
            takers = [f"--board {name}" for name in BOARDS if option in board_named(name).options]
            raise InputError(_NOT_TAKEN[option].format(boards=" or ".join(takers)))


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
