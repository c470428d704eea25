"""The options of `connect`, of a connection's commands, and of `emulate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from plants import catalog
from tuner.options import values
from tuner.options.controllers import FAMILIES
from tuner.options.exporting import NameOption
from tuner.options.loop import ForceOption, SearchOptions
from tuner.options.names import GOALS
from tuner.options.option import OptionGroup, declare

OWN_BOARD = "loop-tuner"
USUAL_BAUD, USUAL_TRIALS, USUAL_WIDEN = 115200, 15, 2.0

_Pair = tuple[float, float]


def _modules_in(folder: str) -> tuple[str, ...]:
    """List the modules of a folder of tuner/rigs without importing them, our own board's first."""
    paths = sorted((Path(__file__).parents[1] / "rigs" / folder).glob("[!_]*.py"))
    names = (path.stem.replace("_", "-") for path in paths)
    return tuple(sorted(names, key=lambda name: name != OWN_BOARD))


BOARDS, EMULATED = _modules_in("boards"), _modules_in("stand_ins")
LOOPS = "velocity", "angle"


class ConnectOptions(ForceOption):
    safe_range: _Pair = declare(
        values.interval(),
        "A reading outside this range stops everything. It must be given.",
        label="Safe range of the reading",
    )
    board: str | None = declare(
        values.choice(BOARDS),
        "The firmware on the board. The default is loop-tuner, our own library.",
        label="Firmware",
    )
    setpoint: float | None = declare(
        values.number("R"),
        "The reading at which trials take place.",
        label="Setpoint",
        stands_for=("setpoints", "to"),
    )
    period: float | None = declare(
        values.number("S", above=0),
        "How often the loop runs. By default, it is the design's or the firmware's.",
        unit="seconds",
        label="Period, s",
    )
    limits: _Pair | None = declare(
        values.interval(),
        "The least and the most drive that may be used. By default, they are the design's.",
        label="Limits of the drive",
    )
    baud: int | None = declare(
        values.integer(least=1),
        f"The serial port's rate. The default is {USUAL_BAUD}.",
        label="Baud rate",
    )
    heater: str | None = declare(
        values.text("NAME"),
        "Which of a printer's heaters. The default is extruder.",
        label="Heater",
    )
    motor: str | None = declare(
        values.text("M"),
        "The motor's letter in SimpleFOC's Commander. The default is M.",
        label="Motor, by its letter",
    )
    loop: str | None = declare(
        values.choice(LOOPS),
        "Which of SimpleFOC's loops to tune. By default, the one that the sketch runs.",
        label="Loop",
    )
    api_key: str | None = declare(
        values.text("KEY"),
        "Moonraker's API key. By default, it is read from MOONRAKER_API_KEY.",
        flag=None,
    )
    accept_no_timeout: Any = declare(
        replace(values.switch(), described="bool or callable"),
        "Go on unasked, though nothing would stop the machine if this computer failed. A function "
        "is told the hazard, and answers whether to go on.",
        default=False,
    )
    out: Any = declare(
        values.path("DIR"),
        "The folder for the journal and each command's files.",
        default="rig-out",
    )
    seed: Any = SearchOptions.declared()["seed"]
    progress: Any = SearchOptions.declared()["progress"]
    say: Any = declare(
        values.python_object("callable"),
        "Called with each line of news, perhaps on another thread.",
    )
    on_samples: Any = declare(
        values.python_object("callable"),
        "Called with lists of fresh samples, perhaps on another thread. Each has a time, a "
        "reading, an output and a setpoint.",
    )


class DurationOption(OptionGroup):
    duration: float | None = declare(
        values.number("S", above=0),
        "The length of a trial, or of the identifying step; on a printer, of the hold after the "
        "heat-up. By default, it suits the plant.",
        unit="seconds",
        label="Length of a trial, in s",
    )


class ExcitationOptions(DurationOption):
    amplitude: float | None = declare(
        values.step_size("U"),
        "The size of the identifying step in the drive, by default a quarter of the limits. In "
        "closed loop it is the setpoint's step, which on our own board is first divided by kp.",
        label="Size of the identifying step",
    )
    current: tuple[float, float, float] | None = declare(
        values.several_numbers("KP KI KD"),
        "Gains that work. The plant is then identified in closed loop under them, at the setpoint. "
        "A printer reports its own, and takes none.",
        label="Gains that work",
    )


class IdentifyOptions(ExcitationOptions):
    signal: str = declare(
        values.choice(("auto", "step", "prbs", "relay", "chirp")),
        "What excites the plant: a step, a pseudo-random binary sequence, a relay or a chirp. auto "
        "is a step, then more while the model is uncertain. A closed loop takes only steps.",
        default="auto",
        label="Identifying signal",
    )


class TryOptions(DurationOption):
    controller: str | None = declare(
        values.choice(FAMILIES),
        "The kind of controller, if not the design's own. It is first tuned on the design's model.",
        label="Controller",
    )
    goal: str | None = declare(
        values.choice(GOALS),
        "What the trials are scored on. By default, it is the design's.",
        label="Goal",
    )
    ms: float | None = declare(
        values.number("X", above=1),
        "The limit on Ms, the peak of the sensitivity function. By default, it is the design's.",
        label="Limit on Ms",
    )


class RefineOptions(TryOptions, ExcitationOptions, NameOption):
    trials: int = declare(
        values.integer(least=1),
        "The most trials to spend. Stock firmware spends no more than five.",
        default=USUAL_TRIALS,
        label="Trials",
    )
    optimizer: str = declare(
        values.choice(("auto", "cacm", "ga")),
        "auto refits a model to the trials, and tunes on that. cacm and ga search directly on the "
        "rig, with no model. They need 13 trials or more, and a board that runs our own laws.",
        default="auto",
        label="Search on the rig",
    )
    widen: float | None = declare(
        values.number("X", above=1),
        f"A direct search keeps within this factor of the starting gains. The default is "
        f"{USUAL_WIDEN:g}.",
        label="Reach of a direct search, as a factor",
    )


class ExploreOptions(DurationOption):
    gains: tuple[str, str] | None = declare(
        values.together(values.text("X"), values.text("Y")),
        "The two gains to vary, of kp, ki, kd and tf. The default is kp and ki.",
    )
    span: float | None = declare(
        values.number("F", above=1),
        "Vary each by up to this factor. The default is 20, or on a rig 3.",
    )
    trials: int | None = declare(
        values.integer(least=1), "How many gains to try. The default is 600, or on a rig 20."
    )


class EmulateOptions(OptionGroup):
    board: str = declare(
        values.choice(EMULATED), "The firmware to stand in for.", default=OWN_BOARD
    )
    mcu: str = declare(
        values.choice(("host", "uno", "cortex-m4")),
        "Where our own board's C runs: on this computer, or on an emulated microcontroller.",
        default="host",
    )
    parameters: dict[str, float] | None = declare(
        values.by_name(values.number("VALUE")),
        "Values for a nonlinear plant's parameters.",
        flag="parameter",
    )
    limits: _Pair | None = declare(values.interval(), "The range of the actuator.")
    sensor_range: _Pair | None = declare(values.interval(), "The range of the sensor.")
    noise: float | None = declare(
        values.number("Y", signed=False), "The standard deviation of the sensor's noise."
    )
    quantisation: float | None = declare(
        values.number("Y", signed=False), "The sensor's step, in the reading's units."
    )
    speed: float | None = declare(
        values.number("N", above=0),
        "Simulated seconds for each real one. The default is 1 for a port, and in Python as many "
        "as can be.",
    )
    seed: int = declare(values.integer(), "Seeds the sensor's noise.", default=0)


ON_A_CONNECTION = ConnectOptions, IdentifyOptions, RefineOptions, ExploreOptions
"""The options that a connection's user can give somewhere, and so that its messages may name."""

EMULATED_PLANT = (
    'A transfer function such as "1/(20*s+1)", your own plant\'s .py file, or one of '
    f"{', '.join(catalog.FILES)}. Stock firmware has a heater or a motor of its own."
)
