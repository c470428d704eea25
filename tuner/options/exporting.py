"""The options of `export`."""

from firmware_bridge import targets
from tuner.options import values
from tuner.options.loop import ForceOption
from tuner.options.option import OptionGroup, declare


class NameOption(OptionGroup):
    table = "controller"

    name: str = declare(
        values.text("PREFIX"),
        "The prefix of the exported names. For a printer or a drone, it says which heater or axis, "
        "where nothing else does.",
        default="controller",
        label="Name in the export",
        example='"controller"',
    )


class ExportOptions(NameOption, ForceOption):
    target: str | None = declare(
        values.choice(targets.NAMES),
        "The firmware; by default the design's own. For another, the gains are judged again under "
        "that firmware's law.",
    )
    fixed_point: bool = declare(
        values.switch(),
        "Export the native PID or a compensator in integers only. It needs the sensor's range and "
        "counts.",
        default=False,
    )
    sensor_range: tuple[float, float] | None = declare(
        values.interval(), "The measurements that the sensor reads as 0 and as its highest count."
    )
    sensor_counts: int | None = declare(
        values.integer(least=1), "The sensor's highest count, such as 1023 for 10 bits."
    )
    output_counts: int | None = declare(
        values.integer(least=1), "The integer output at full power: at the limit further from 0."
    )
