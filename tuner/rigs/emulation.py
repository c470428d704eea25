"""A rig with no machine: firmware, or its stand-in, wired to a simulated plant."""

from collections.abc import Mapping
from typing import Any, Self

from firmware_bridge.link.protocol import Range, open_identity
from hil.emulator.device import Device, Sensor
from hil.emulator.mcu import host_rig, uno_rig
from hil.emulator.virtual import VirtualPort
from plants import catalog
from plants.process import LinearProcess, NonlinearProcess, Process
from tuner.errors import InputError, above, finite, one_of, whole
from tuner.notices import worded_errors
from tuner.rigs.choices import EMULATED, MCUS


class Emulated:
    """What `tuner.emulate` returns. Its time passes only while a command waits for it."""

    real_time = False

    def __init__(self, board: str, device: Device, speed: float | None) -> None:
        self.board, self.device = board, device
        self.link: Any = VirtualPort(device, speed=speed)
        self.name = self.link.name

    def close(self) -> None:
        self.device.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@worded_errors()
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
        if ends and not -1e38 < finite(flag, ends[0]) < finite(flag, ends[1]) < 1e38:
            raise InputError(f"{flag} leaves no usable range. Give the lower end first.")
    values = {name: finite(name, value) for name, value in (parameters or {}).items()}
    sensor = Sensor(
        sensor_range,
        abs(finite("--noise", noise or 0.0)),
        abs(finite("--quantisation", quantisation or 0.0)),
        whole("--seed", seed, 0),
    )
    if plant is None:
        raise InputError("Our own board has no plant of its own. Give --plant.")
    return Emulated(board, _own_board(mcu, _process(plant, values), sensor, limits), speed)


def _own_board(mcu: str, process: Process, sensor: Sensor, limits: Range | None) -> Device:
    if mcu == "host":
        return host_rig(process, sensor, open_identity(limits))
    if not (limits and sensor.range):
        raise InputError(
            "An Uno needs --limits for its PWM, and --sensor-range for its ADC. Give both."
        )
    return uno_rig(process, sensor, limits, sensor.range)


def _process(plant: str, parameters: dict[str, float]) -> Process:
    from plants.expression import parse_plant

    if plant in catalog.FILES or plant.endswith(".py"):
        from plants.equations.compiled import check_system
        from plants.equations.files import load_plant

        system, _ = load_plant(plant)
        check_system(system)
        return NonlinearProcess(system, parameters)
    if parameters:
        raise InputError("--parameter belongs to a nonlinear plant. Put the numbers in --plant.")
    return LinearProcess(parse_plant(plant))
