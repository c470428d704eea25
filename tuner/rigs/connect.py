"""Opening a connection to a rig, given its port and its firmware's name."""

import os
import re
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cache
from pathlib import Path
from typing import Any

from firmware_bridge.link.board import Board
from firmware_bridge.link.custom import CustomBoard, CustomRig
from firmware_bridge.link.native import NativeBoard
from firmware_bridge.link.ports import SerialPort
from firmware_bridge.link.protocol import Range
from firmware_bridge.link.stock.firmware import Firmware
from firmware_bridge.link.stock.klipper import Klipper
from firmware_bridge.link.stock.marlin import Marlin
from firmware_bridge.link.stock.moonraker import KEY_VARIABLE, HttpPort
from firmware_bridge.link.stock.simplefoc import SimpleFoc
from firmware_bridge.link.tclab import TclabBoard
from hil.audience import Audience, Point
from tuner.errors import InputError, above, finite, one_of, whole
from tuner.logs.printer import part_named
from tuner.notices import worded_errors, wording
from tuner.results.requirements import check_limits
from tuner.rigs.choices import BOARDS, LOOPS, STOCK, USUAL_BAUD
from tuner.rigs.connection import Connection, Setup
from tuner.rigs.emulation import Emulated
from tuner.rigs.own_loop import OwnLoop
from tuner.rigs.stock_loop import StockLoop

PRINTER_PERIODS = 0.005, 30.0
"""The range of a printer's control period, in seconds: below Marlin's least, to Klipper's most."""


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
    own = port.board if isinstance(port, Emulated) else "loop-tuner"
    board = one_of("board", board or own, BOARDS)
    if board != own and not isinstance(port, str | os.PathLike):
        raise InputError(f"This rig runs {own}, and not {board}. Leave --board out.")
    _check_parts(board, heater, motor, loop)
    if baud is not None and (board == "klipper" or isinstance(port, CustomRig)):
        raise InputError("This rig is not reached through a serial port. Leave --baud out.")
    if api_key is not None and board != "klipper":
        raise InputError("An API key is Moonraker's. Leave api_key out, or add --board klipper.")
    if period is not None:
        _check_period(board, period)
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
    )
    opened = ExitStack()

    def link() -> Any:
        if isinstance(port, Emulated):
            return port.link
        return opened.enter_context(closing(SerialPort(setup.port, rate)))

    def open_board() -> Board:
        if isinstance(port, CustomRig):
            return CustomBoard(port)
        opened.close()  # After a greeting that failed.
        return (TclabBoard if board == "tclab" else NativeBoard)(link())

    if board not in STOCK:
        return OwnLoop(setup, open_board, opened.close)
    # Opening a serial port again would restart the machine.
    kept = cache(link)
    if board == "klipper" and address is not None:
        web = opened.enter_context(closing(HttpPort(address)))
        kept = cache(lambda: web)

    def greet() -> Firmware:
        if board == "simplefoc":
            return SimpleFoc(kept(), motor or "M", rate)
        part = part_named(heater or "extruder")
        if board == "marlin":
            return Marlin(kept(), part, period)
        return Klipper(kept(), part, api_key or os.environ.get(KEY_VARIABLE), period)

    return StockLoop(setup, greet, opened.close, loop)


def _check_parts(board: str, heater: str | None, motor: str | None, loop: str | None) -> None:
    if heater is not None and board not in ("klipper", "marlin"):
        raise InputError("--heater names a printer's. Add --board klipper or --board marlin.")
    if (motor, loop) != (None, None) and board != "simplefoc":
        raise InputError("--motor and --loop are SimpleFOC's. Add --board simplefoc.")
    if motor is not None and not re.fullmatch("[A-Za-z]", str(motor)):
        raise InputError(f"--motor is {motor!r}. Give its one letter in the Commander.")
    one_of("loop", loop or LOOPS[0], LOOPS)


def _check_period(board: str, period: float) -> None:
    if board == "simplefoc":
        raise InputError("SimpleFOC's period is measured in each run. Leave --period out.")
    least, most = PRINTER_PERIODS
    if board in STOCK and not least <= finite("--period", period) <= most:
        raise InputError(
            f"--period is {period:g} s, and a printer's is from {least:g} to {most:g} s. Give its "
            "own, or leave it out."
        )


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
