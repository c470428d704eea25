"""The options of a heater under Kalico's model predictive control, as klippy.log lists them."""

import math

from msgspec.structs import replace

from plants.machine import Machine

_SETTINGS = (
    "heater_power",
    "smoothing",
    "target_reach_time",
    "min_ambient_change",
    "steady_state_rate",
)
_CONSTANTS = "block_heat_capacity", "sensor_responsiveness", "ambient_transfer"


def with_mpc(machine: Machine, options: dict[str, str]) -> Machine:
    """The machine under MPC, if its heater's `options` say so.

    Kalico lists the ambient transfer at evenly spaced speeds of the fan. The first of those takes
    the place of `ambient_transfer`, and the others become the constants whose names begin with
    `fan_ambient_transfer`. Without a `cooling_fan` the list has no effect.
    """
    if options.get("control", "").lower() != "mpc":
        return machine
    settings, constants = (
        {name: values[0] for name in names if (values := _numbers(options.get(name, "")))}
        for names in (_SETTINGS, _CONSTANTS)
    )
    transfers = _numbers(options.get("fan_ambient_transfer", ""))
    if options.get("cooling_fan") and len(transfers) > 1:
        constants["ambient_transfer"], *with_fan = transfers
        constants |= {f"fan_ambient_transfer_{at}": each for at, each in enumerate(with_fan, 1)}
    settings = machine.settings | settings
    return replace(machine, target="kalico-mpc", settings=settings, constants=constants)


def _numbers(text: str) -> list[float]:
    """Parse a comma-separated list. Return no numbers unless all are finite and above 0."""
    try:
        numbers = [float(each) for each in text.split(",")]
    except ValueError:
        return []
    return numbers if all(0 < each < math.inf for each in numbers) else []
