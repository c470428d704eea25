"""Kalico's heaters under `control: mpc`. Klipper itself has no such control."""

from functools import partial

from firmware_bridge.errors import ExportError
from firmware_bridge.export.heaters import full_power_cautions
from firmware_bridge.export.mpc import (
    MpcTarget,
    check_power,
    rounded,
    transfers_with_fan,
    written_constants,
)
from firmware_bridge.export.target import Handover
from firmware_bridge.export.text import script
from firmware_bridge.laws.mpc import KalicoMpc, LinearMpc
from firmware_bridge.messages import option
from firmware_bridge.targets import klipper

_TEMPLATE = """\
# Constants from loop-tuner for Kalico's MPC, which Klipper itself lacks. Put them in your heater's
# section of printer.cfg, in place of any lines of the same names, and remove its max_delta and pid_
# lines. Paste above the SAVE_CONFIG block and leave that block alone: these lines overrule it, and
# what else it holds does no harm.
$fan
${unsupported}#
# They hold for a sensor that reports every $period s. Check yours: a thermistor's period is 0.3 s.
# An input of $high in the log or plant is taken as a power of 1.0, whatever your max_power.
${notes}${section}control: mpc
heater_power: $heater_power
block_heat_capacity: $block_heat_capacity
sensor_responsiveness: $sensor_responsiveness
ambient_transfer: $ambient_transfer
${fan_line}smoothing: $smoothing
target_reach_time: $target_reach_time
min_ambient_change: $min_ambient_change
steady_state_rate: $steady_state_rate
"""
_FAN_KEPT = """\
# With a cooling_fan, the first of fan_ambient_transfer takes the place of ambient_transfer. So your
# list is moved to start there, and your fan is allowed for as before."""
_FAN_UNKNOWN = """\
# The log does not show the fan. To allow for it, add cooling_fan: fan, and fan_ambient_transfer
# with two values: ambient_transfer, and that times the ratio of the mean power with the fan at full
# speed to that with it off. If you have such a list, move it all to start at ambient_transfer."""
_UNSUPPORTED = "# Kalico runs MPC on any heater, but its makers support it only on a hot end.\n"

_LONGEST_PERIOD = 1.0
"""The limit on the sensor's period, in seconds. Kalico's model takes any longer gap for 0.1 s."""

_HOLD_TIME = 2.399
"""Seconds for which Kalico, with a thermistor, holds back a small change of power.

A log may show a version that has another.
"""


def _check(heater_power: float | None, period: float, low: float, high: float) -> None:
    check_power("Kalico", heater_power, period, low, high)
    if period >= _LONGEST_PERIOD:
        raise ExportError(
            "Kalico's MPC loses track of time unless the sensor reports more often than every "
            f"{_LONGEST_PERIOD:g} s, and this one's period is {period:g} s. Use "
            f"{option('target', 'klipper')}."
        )


def _export(handover: Handover) -> str:
    law, part, constants = handover.law, handover.named_part, written_constants(handover)
    section, with_fan = klipper.section_of(part) if part else "", transfers_with_fan(handover)
    transfers = ", ".join([constants["ambient_transfer"], *with_fan])
    settings = "smoothing", "target_reach_time", "min_ambient_change", "steady_state_rate"
    return script(
        _TEMPLATE,
        handover,
        section=f"[{section}]\n" if section else "",
        unsupported="" if section.startswith("extruder") else _UNSUPPORTED,
        fan=_FAN_KEPT if with_fan else _FAN_UNKNOWN,
        fan_line=f"fan_ambient_transfer: {transfers}\n" if with_fan else "",
        high=f"{law.full_power:g}",
        **{name: rounded(getattr(law, name)) for name in settings},
        **constants,
    )


def _target(
    heater_power: float | None = None,
    full_power: float | None = None,
    smoothing: float = 0.83,
    target_reach_time: float = 2.0,
    min_ambient_change: float = 1.0,
    steady_state_rate: float = 0.5,
    hold_time: float = _HOLD_TIME,
) -> MpcTarget:
    if smoothing > 1:
        raise ExportError(f"Kalico's smoothing is a share, and not {smoothing:g}. Give at most 1.")
    settings = {
        "heater_power": heater_power or 1.0,
        "full_power": full_power or 0.0,
        "smoothing": smoothing,
        "smoothing_time": 1.0,
        "target_reach_time": target_reach_time,
        "min_ambient_change": min_ambient_change,
        "steady_state_rate": steady_state_rate,
    }
    return MpcTarget(
        law=LinearMpc().having(**settings),
        whole=KalicoMpc(hold_time=hold_time).having(**settings),
        file_name=klipper.TARGET.file_name,
        export=_export,
        check=partial(_check, heater_power),
        check_part=klipper.TARGET.check_part,
        period=klipper.TARGET.period,
        latency=klipper.TARGET.latency,
        cautions=partial(full_power_cautions, full_power),
        configured=_target,
        pid_target="klipper",
        back_to_pid="Delete MPC's options from its section of printer.cfg, as the export says.",
    )


TARGET = _target()
