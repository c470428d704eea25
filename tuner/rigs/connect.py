"""Opening a connection to a rig, given its port and its firmware's name."""

import os
from functools import partial
from pathlib import Path

from firmware_bridge.link.custom import CustomBoard, CustomRig
from firmware_bridge.messages import option, worded, wording
from hil.audience import Audience
from tuner.errors import InputError
from tuner.options.keywords import takes
from tuner.options.rigs import BOARDS, ON_A_CONNECTION, OWN_BOARD, USUAL_BAUD, ConnectOptions
from tuner.rigs.connection import Connection
from tuner.rigs.drivers.driver import board_named
from tuner.rigs.drivers.own import OwnLawDriver
from tuner.rigs.drivers.port import RigPort
from tuner.rigs.emulation import Emulated
from tuner.rigs.request import Setup

_FOR_SOME_BOARDS = "heater", "motor", "loop", "baud", "api_key"


@takes(ConnectOptions, *ON_A_CONNECTION)
def connect(
    port: str | os.PathLike[str] | Emulated | CustomRig, options: ConnectOptions
) -> Connection:
    """Open a rig, to `identify`, `try_` and `tune` on. Use it in a `with` block, which closes it.

    Parameters
    ----------
    port : str, path, Emulated or CustomRig
        A serial port, a pyserial URL, Moonraker's address, a rig from `emulate`, or your own.
    (The declared options follow.)

    Returns
    -------
    Connection
        Nothing is driven until one of its commands is called.

    Raises
    ------
    ValueError
        If an option is bad, or does not suit this board.
    """
    if not isinstance(port, str | os.PathLike | Emulated | CustomRig):
        raise InputError(
            f"{option('port')} is {port!r}. Give its name, or an instance of tuner.CustomRig."
        )
    own = port.board if isinstance(port, Emulated) else OWN_BOARD
    board, accept_no_timeout = options.board or own, options.accept_no_timeout
    if board != own and not isinstance(port, str | os.PathLike):
        raise InputError(f"This rig runs {own}, and not {board}. Leave {option('board')} out.")
    kind = board_named(board)
    taken = () if isinstance(port, CustomRig) else kind.options
    _refuse_others(taken, options)
    _check_range(options)
    address = os.fspath(port) if isinstance(port, str | os.PathLike) else None
    say, in_words = options.say, wording.get() or worded  # News may come from another thread.
    tell = (lambda line: say(in_words(line))) if say else None
    is_real_time = getattr(port, "real_time", True)
    audience = Audience(is_real_time, options.progress, tell, options.on_samples)

    def consent(hazard: str) -> bool:
        if callable(accept_no_timeout):
            return accept_no_timeout(hazard)
        if accept_no_timeout:
            audience.warn(hazard)
        return accept_no_timeout

    setup = Setup(
        getattr(port, "name", "") if address is None else address,
        options.safe_range,
        options.setpoint,
        options.period,
        options.limits,
        Path(options.out),
        options.seed,
        audience,
        consent,
        bool(options.force),
        options.heater,
        options.motor,
        options.loop,
        options.api_key,
    )
    line = RigPort(port if isinstance(port, Emulated) else setup.port, options.baud or USUAL_BAUD)
    if isinstance(port, CustomRig):
        return Connection(OwnLawDriver(setup, line, partial(CustomBoard, port)))
    return Connection(kind.driver(setup, line))


def _refuse_others(taken: tuple[str, ...], options: ConnectOptions) -> None:
    """Raise `InputError` if an option is given that is not among those that the board takes."""
    for name in _FOR_SOME_BOARDS:
        if getattr(options, name) is not None and name not in taken:
            takers = [option("board", each) for each in BOARDS if name in board_named(each).options]
            raise InputError(
                f"This rig takes no {option(name)}. Leave it out: it is for {' or '.join(takers)}."
            )


def _check_range(options: ConnectOptions) -> None:
    if options.safe_range is None:
        raise InputError(
            f"A run on a rig needs {option('safe_range')}: a reading beyond it stops everything."
        )
    (low, high), setpoint = options.safe_range, options.setpoint
    if setpoint is not None and not low < setpoint < high:
        raise InputError(
            f"{option('setpoint', setpoint)} is not inside {option('safe_range')}. Move it well "
            "inside."
        )
