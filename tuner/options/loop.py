"""The options that fitting and tuning share: the loop as it runs, and the search."""

from dataclasses import replace
from typing import Any

from firmware_bridge import targets
from tuner.options import values
from tuner.options.option import OptionGroup, declare
from tuner.search import methods

_Three = tuple[float, float, float]


class FirmwareOptions(OptionGroup):
    table = "controller"

    limits: tuple[float, float] | None = declare(
        values.interval(),
        "The least and the most that the actuator can get, in the units of the drive. A logged "
        "drive beyond them is clamped. By default, they are the logged drive's range.",
        label="Limits of the drive",
        example="[0, 255]",
    )
    period: float | None = declare(
        values.number("S", above=0),
        "How often the controller runs. By default it is the firmware's, or suits the plant.",
        unit="seconds",
        label="Period of the loop, in s",
        example="0.5",
    )
    target: str | None = declare(
        values.choice(targets.NAMES),
        "The firmware whose own law is tuned and exported. By default it is the one that wrote "
        "the log, or else native, which is a C header.",
        label="Firmware",
        example='"native"',
    )
    firmware_settings: dict[str, float] | None = declare(
        values.by_name(values.number("VALUE")),
        "The target's own settings, such as Klipper's smooth_time or Marlin's functional_range.",
        flag="firmware-setting",
        example="{ smooth_time = 1 }",
    )


class GainsInUse(OptionGroup):
    table = "controller"

    current: _Three | None = declare(
        values.several_numbers("KP KI KD"),
        "The gains in use, in your firmware's own form and units. New gains are compared with "
        "them. With them, a log needs no drive column: the drive is rebuilt by running that law.",
        label="Gains in use now",
        example="[20, 1, 100]",
    )
    current_band: _Three | None = declare(
        values.several_numbers("BAND TI TD"),
        "The gains in use as an industrial controller shows them: a proportional band in the "
        "reading's units, then the integral and derivative times in seconds.",
        label="Gains in use as a band, with Ti and Td in s",
        example="[12, 20, 5]",
    )


class LoopOptions(FirmwareOptions, GainsInUse):
    """They describe the loop that was logged, as well as the one to tune."""


class DesignOption(OptionGroup):
    design: Any = declare(
        replace(values.path("FILE"), described="Design"),
        "An earlier design, which ran during the last log. It brings its own period, limits, "
        "target and requirements. check judges it in place of gains, and tune learns from what it "
        "did.",
    )


class SearchOptions(OptionGroup):
    table = "search"

    optimizer: str = declare(values.choice(methods.NAMES), "The search method.", default="auto")
    seed: int = declare(
        values.integer(),
        "Seeds the search. The same seed gives the same result.",
        default=0,
        example="0",
    )
    progress: Any = declare(
        values.python_object("callable"),
        "Called as the work goes on, with the name of the stage and its completed share, 0 to 1.",
    )


class ForceOption(OptionGroup):
    table = "plant"

    force: bool = declare(
        values.switch(),
        "Go on with gains that are unsafe, or that rest on a refused log.",
        default=False,
        label="Hand over unsafe or refused gains",
    )
