"""A rig with no machine: firmware, or its stand-in, wired to a simulated plant."""

from collections.abc import Callable
from typing import Any, Self, TextIO

from firmware_bridge.messages import option
from hil.emulator import web
from hil.emulator.device import Sensor
from hil.emulator.virtual import VirtualPort
from plants import catalog
from plants.process import LinearProcess, NonlinearProcess, Process
from tuner.errors import InputError
from tuner.options.keywords import takes
from tuner.options.rigs import EmulateOptions
from tuner.rigs.stand_in import Hardware, stand_in_named

_LARGEST_FLOAT = 1e38


class Emulated:
    """An emulated rig, as `tuner.emulate` returns it: the stand-in called `name`, on `hardware`.

    Its time passes only while a command waits.
    """

    real_time = False

    def __init__(self, name: str, hardware: Hardware, speed: float | None = None) -> None:
        self._stand_in, self._speed = stand_in_named(name), speed or 1.0
        self.board = self._stand_in.board
        device: Any = self._stand_in.build(hardware)
        self.device = device
        self.link: Any = (
            web.VirtualWeb(device, speed)
            if self._stand_in.on_network
            else VirtualPort(device, speed=speed)
        )
        self.name = self.link.name

    def serve(self, trace: TextIO | None, announce: Callable[[str], object]) -> None:
        """Serve the rig to other processes until interrupted.

        `announce` is given the port's name.
        """
        stand_in, device, speed = self._stand_in, self.device, self._speed
        if speed != 1:
            if stand_in.tell_time is None:
                raise InputError(
                    f"{self.board} is timed by the host's clock. Leave {option('speed')} out."
                )
            stand_in.tell_time(device)
        if stand_in.on_network:
            return web.serve(device, speed, trace, announce)
        from hil.emulator.terminal import serve

        return serve(device, speed, trace, announce)

    def close(self) -> None:
        self.device.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@takes(EmulateOptions)
def emulate(plant: str | None = None, *, options: EmulateOptions) -> Emulated:
    """Build a rig with no machine, in this process, to give to `connect` as its port.

    Parameters
    ----------
    plant : str, optional
        A transfer function such as "1/(20*s+1)", the name of a catalog plant, or the path of a .py
        file. Our own board needs one. Stock firmware has a heater or a motor of its own.
    (The declared options follow.)

    Returns
    -------
    Emulated
        Use it in a `with` block. Its time passes only while a command waits.
    """
    board, limits, stand_in = options.board, options.limits, stand_in_named(options.board)
    for name, ends in (("limits", limits), ("sensor_range", options.sensor_range)):
        if ends and max(map(abs, ends)) >= _LARGEST_FLOAT:
            raise InputError(f"{option(name)} is too wide for a board's floats. Narrow it.")
    sensor = Sensor(
        options.sensor_range,
        stand_in.noise if options.noise is None else options.noise,
        stand_in.quantisation if options.quantisation is None else options.quantisation,
        options.seed,
    )
    if (options.mcu != "host" or limits) and not stand_in.takes_mcu:
        raise InputError(
            f"{option('mcu')} and {option('limits')} are for our own board, and {board} has its "
            "own."
        )
    process = _process(plant, options.parameters or {}) if plant or options.parameters else None
    return Emulated(board, Hardware(process, sensor, options.mcu, limits), options.speed)


def _process(plant: str | None, parameters: dict[str, float]) -> Process:
    """Build the simulated plant from an expression, a catalog name or a Python file."""
    from plants.expression import parse_plant

    if plant and (plant in catalog.FILES or plant.endswith(".py")):
        from plants.equations.compiled import check_system
        from plants.equations.files import load_plant
        from plants.equations.system import System
        from plants.interop import from_control, is_nonlinear

        system, _ = load_plant(plant)
        if not (isinstance(system, System) or is_nonlinear(system)):
            if parameters.keys() - {"delay"}:
                raise InputError(
                    f"The plant in that file is linear. Its one {option('parameters')} is delay."
                )
            return LinearProcess(from_control(system, parameters.get("delay", 0.0)))
        check_system(system)
        return NonlinearProcess(system, parameters)
    if parameters or not plant:
        raise InputError(
            f"{option('parameters')} belongs to a nonlinear plant. Put the numbers in "
            f"{option('plant')}."
        )
    return LinearProcess(parse_plant(plant))
