"""A rig with no machine: firmware, or its stand-in, wired to a simulated plant."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TextIO

from firmware_bridge.link.protocol import Range
from hil.emulator import web
from hil.emulator.device import Sensor
from hil.emulator.virtual import VirtualPort
from plants import catalog
from plants.process import LinearProcess, NonlinearProcess, Process
from tuner.errors import InputError, above, finite, one_of, whole
from tuner.notices import worded_errors
from tuner.rigs.choices import EMULATED, MCUS
from tuner.rigs.stand_in import Hardware, stand_in_named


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
                raise InputError(f"{self.board} is timed by the host's clock. Leave --speed out.")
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


@worded_errors(on_a_rig=True)
def emulate(
    plant: str | None = None,
    *,
    board: str = "loop-tuner",
    mcu: str = "host",
    parameters: Mapping[str, float] | None = None,
    limits: Range | None = None,
    sensor_range: Range | None = None,
    noise: float | None = None,
    quantisation: float | None = None,
    speed: float | None = None,
    seed: int = 0,
) -> Emulated:
    """A rig in this process, to give to `tuner.connect` as its port.

    The arguments are the flags of `tuner rig emulate`. With no `speed`, it runs as fast as it can.
    """
    one_of("board", board, EMULATED)
    one_of("mcu", mcu, MCUS)
    if speed is not None:
        above("--speed", speed, 0)
    for flag, ends in (("--limits", limits), ("--sensor-range", sensor_range)):
        if ends is not None and (not hasattr(ends, "__len__") or len(ends) != 2):
            raise InputError(f"{flag} is {ends!r}. Give a pair, such as (0, 255).")
        if ends is not None and not -1e38 < finite(flag, ends[0]) < finite(flag, ends[1]) < 1e38:
            raise InputError(f"{flag} leaves no usable range. Give the lower end first.")
    values = {name: finite(name, value) for name, value in (parameters or {}).items()}
    for flag, size in (("--noise", noise), ("--quantisation", quantisation)):
        if size is not None and finite(flag, size) < 0:
            raise InputError(f"{flag} is {size:g}. Give 0 or more.")
    stand_in = stand_in_named(board)
    sensor = Sensor(
        sensor_range,
        stand_in.noise if noise is None else noise,
        stand_in.quantisation if quantisation is None else quantisation,
        whole("--seed", seed, 0),
    )
    if (mcu != "host" or limits) and not stand_in.takes_mcu:
        raise InputError(f"--mcu and --limits are for our own board, and {board} has its own.")
    process = _process(plant, values) if plant or values else None
    return Emulated(board, Hardware(process, sensor, mcu, limits), speed)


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
                raise InputError("The plant in that file is linear. Its one --parameter is delay.")
            return LinearProcess(from_control(system, parameters.get("delay", 0.0)))
        check_system(system)
        return NonlinearProcess(system, parameters)
    if parameters or not plant:
        raise InputError("--parameter belongs to a nonlinear plant. Put the numbers in --plant.")
    return LinearProcess(parse_plant(plant))
