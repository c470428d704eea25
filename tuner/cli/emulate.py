"""tuner rig emulate"""

import contextlib
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from plants import catalog
from tuner.cli import options, terminal
from tuner.errors import InputError, above, finite

if TYPE_CHECKING:
    from plants.process import Process

Range = tuple[float, float] | None


@click.command()
@click.option(
    "--plant",
    required=True,
    metavar="EXPR",
    help=f"Text, a .py file, or one of: {', '.join(catalog.FILES)}.",
)
@click.option(
    "--parameter",
    "parameters",
    type=(str, float),
    multiple=True,
    metavar="NAME VALUE",
    help="Set a nonlinear plant's parameter.",
)
@click.option("--mcu", type=click.Choice(["host", "uno"]), default="host", help="[default: host]")
@click.option("--speed", type=float, default=1.0, metavar="N", help="Simulated seconds per second.")
@click.option(
    "--trace", type=click.Path(path_type=Path), metavar="FILE", help="Append the true signals."
)
@options.number("--limits", "LO HI", "The actuator's range.")
@options.number("--sensor-range", "LO HI", "The sensor's range.")
@click.option("--noise", type=float, default=0.0, metavar="Y", help="Its standard deviation.")
@click.option("--quantisation", type=float, default=0.0, metavar="Y", help="The sensor's step.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="For the noise.")
@terminal.plain_errors()
def emulate(
    plant: str,
    parameters: tuple[tuple[str, float], ...],
    mcu: str,
    speed: float,
    trace: Path | None,
    limits: Range,
    sensor_range: Range,
    noise: float,
    quantisation: float,
    seed: int,
) -> None:
    """Run the board library against a simulated plant, and print its port."""
    if not hasattr(os, "openpty"):
        raise InputError("The emulator needs a pseudo-terminal. Run it on Linux, macOS or WSL.")
    from hil.emulator.mcu import Sensor, host_rig, open_identity, uno_rig
    from hil.emulator.terminal import serve

    above("--speed", speed, 0)
    for flag, ends in (("--limits", limits), ("--sensor-range", sensor_range)):
        if ends and not -1e38 < finite(flag, ends[0]) < finite(flag, ends[1]) < 1e38:
            raise InputError(f"{flag} leaves no usable range. Give the lower end first.")
    sensor = Sensor(
        sensor_range,
        abs(finite("--noise", noise)),
        abs(finite("--quantisation", quantisation)),
        seed,
    )
    process = _process(plant, {name: finite(name, value) for name, value in parameters})
    if mcu == "host":
        rig = host_rig(process, sensor, open_identity(limits))
    elif limits and sensor_range:
        rig = uno_rig(process, sensor, limits, sensor_range)
    else:
        raise InputError(
            "An Uno needs --limits for its PWM, and --sensor-range for its ADC. Give both."
        )

    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        try:
            file = stack.enter_context(trace.open("a", encoding="ascii")) if trace else None
        except OSError as error:
            raise InputError(
                f"Cannot write {trace}: {error.strerror}. Choose another --trace."
            ) from None
        if file and file.tell() == 0:
            print("time,input,output", file=file, flush=True)

        def announce(port: str) -> None:
            click.echo(port)
            if sys.stderr.isatty():
                terminal.remark(["Give that as --port in another terminal. Ctrl-C ends this one."])

        serve(rig, speed, file, announce)


def _process(plant: str, parameters: dict[str, float]) -> "Process":
    from plants.equations.compiled import check_system
    from plants.equations.files import load_plant
    from plants.expression import parse_plant
    from plants.process import LinearProcess, NonlinearProcess

    if plant in catalog.FILES or plant.endswith(".py"):
        system, _ = load_plant(plant)
        check_system(system)
        return NonlinearProcess(system, parameters)
    if parameters:
        raise InputError("--parameter belongs to a nonlinear plant. Put the numbers in --plant.")
    return LinearProcess(parse_plant(plant))
