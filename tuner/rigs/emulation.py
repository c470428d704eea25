"""A rig with no machine: firmware, or its stand-in, wired to a simulated plant."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self, TextIO

from firmware_bridge.link.protocol import Range, open_identity
from hil.emulator import web
from hil.emulator.cortex_m4 import CortexRig
from hil.emulator.device import Device, Sensor
from hil.emulator.mcu import host_rig, uno_rig
from hil.emulator.stock import klipper, marlin
from hil.emulator.stock.plants import BED, HOT_END, Heater, Motor, Rotor
from hil.emulator.stock.simplefoc import SimpleFocStandIn
from hil.emulator.stock.tclab import TclabStandIn
from hil.emulator.virtual import VirtualPort
from plants import catalog
from plants.process import LinearProcess, NonlinearProcess, Process
from tuner.errors import InputError, above, finite, one_of, whole
from tuner.notices import worded_errors
from tuner.rigs.choices import EMULATED, MCUS

_USUAL_SENSORS = {"heater": Sensor(None, 0.05, 0.05), "motor": Sensor(None, 2e-4, 3.835e-4)}


class Emulated:
    """An emulated rig, as `tuner.emulate` returns it.

    Its time passes only while a command waits.
    """

    real_time = False

    def __init__(self, board: str, device: Device, speed: float | None) -> None:
        self.board, self.device = "klipper" if board == "kalico" else board, device
        self._speed = speed or 1.0
        self.link: Any = (
            web.VirtualWeb(device, speed)
            if isinstance(device, klipper.KlipperStandIn)
            else VirtualPort(device, speed=speed)
        )
        self.name = self.link.name

    def serve(self, trace: TextIO | None, announce: Callable[[str], object]) -> None:
        """Serve the rig to other processes until interrupted.

        `announce` is given the port's name.
        """
        device, speed = self.device, self._speed
        if isinstance(device, klipper.KlipperStandIn):
            return web.serve(device, speed, trace, announce)
        if isinstance(device, marlin.MarlinStandIn):
            device.tells_time = speed != 1
        if isinstance(device, SimpleFocStandIn | TclabStandIn) and speed != 1:
            raise InputError(f"{self.board} is timed by the host's clock. Leave --speed out.")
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
    sensor = Sensor(sensor_range, noise or 0.0, quantisation or 0.0, whole("--seed", seed, 0))
    if board != "loop-tuner":
        if mcu != "host" or limits:
            raise InputError(f"--mcu and --limits are for our own board, and {board} has its own.")
        usual = _USUAL_SENSORS["motor" if board == "simplefoc" else "heater"]
        sensor = replace(
            sensor,
            noise=usual.noise if noise is None else sensor.noise,
            step=usual.step if quantisation is None else sensor.step,
        )
        process = _process(plant, values) if plant or values else None
        return Emulated(board, stand_in(board, process, sensor), speed)
    if plant is None:
        raise InputError("Our own board has no plant of its own. Give --plant.")
    return Emulated(board, _own_board(mcu, _process(plant, values), sensor, limits), speed)


def stand_in(board: str, process: Process | None, sensor: Sensor) -> Device:
    """Build the stand-in for a third-party firmware.

    A `process` replaces its motor or its heater.
    """
    if board == "simplefoc":
        return SimpleFocStandIn(process or Motor(Rotor()), sensor)
    if board == "tclab":
        return TclabStandIn(process or _process("0.6*exp(-12*s)/(140*s+1)", {}), sensor)
    heaters = process or Heater(HOT_END), Heater(BED)
    if board == "marlin":
        return marlin.MarlinStandIn(*heaters, sensor, marlin.GAINS)
    printer = klipper.KlipperStandIn(*heaters, sensor, klipper.GAINS)
    printer.is_kalico = board == "kalico"
    return printer


def _own_board(mcu: str, process: Process, sensor: Sensor, limits: Range | None) -> Device:
    if mcu == "host":
        return host_rig(process, sensor, open_identity(limits))
    if mcu == "cortex-m4":
        return CortexRig(process, sensor, open_identity(limits))
    if not (limits and sensor.range):
        raise InputError(
            "An Uno needs --limits for its PWM, and --sensor-range for its ADC. Give both."
        )
    return uno_rig(process, sensor, limits, sensor.range)


def _process(plant: str | None, parameters: dict[str, float]) -> Process:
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
