"""Marlin's hot ends under MPCTEMP, from Marlin 2.1."""

import re
from functools import partial

from firmware_bridge.errors import ExportError
from firmware_bridge.export.heaters import (
    COOLEST_HOT_END,
    full_power_cautions,
    gcode,
    standard_heater,
)
from firmware_bridge.export.mpc import (
    MpcTarget,
    check_power,
    rounded,
    transfers_with_fan,
    written_constants,
)
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.mpc import LinearMpc, MarlinMpc
from firmware_bridge.messages import option
from firmware_bridge.targets import marlin

_TEMPLATE = """\
# Constants from loop-tuner for Marlin's MPC. Send this line to the printer, and once you are
# content with it, M500 to keep it. If Marlin does not know M306, first build it with MPCTEMP in
# place of PIDTEMP.
$fan
${notes}#
M306 E$index P$heater_power C$block_heat_capacity R$sensor_responsiveness A$ambient_transfer$f
#
# Or put these in Configuration.h, where each list has a value for each hot end, and remove
# PIDTEMP. The constants hold for these settings, and a period of $period s. An input of $high in
# the log or plant is taken as full power.
#
#   #define MPCTEMP
#   #define MPC_HEATER_POWER { $heater_power }
#   #define MPC_BLOCK_HEAT_CAPACITY { $block_heat_capacity }
#   #define MPC_SENSOR_RESPONSIVENESS { $sensor_responsiveness }
#   #define MPC_AMBIENT_XFER_COEFF { $ambient_transfer }
#   #define MPC_SMOOTHING_FACTOR $smoothing
#   #define MPC_MIN_AMBIENT_CHANGE $min_ambient_change
#   #define MPC_STEADYSTATE $steady_state_rate
#
# There, also move MPC_AMBIENT_XFER_COEFF_FAN255 by as much as MPC_AMBIENT_XFER_COEFF has moved.
"""
_FAN_KEPT = "# F lies as far above A as it does now, so your fan is allowed for as before."
_FAN_UNKNOWN = """\
# The log does not show the fan, and without F Marlin keeps its present allowance for it. To measure
# F, hold the temperature with the fan off and then at full speed, and multiply A by the ratio of
# the second mean power (@:) to the first."""


def _hot_end(part: str | None, setpoint: float | None = None) -> int:
    """The index of the named hot end.

    An unnamed heater is the first, unless it is too cool for one.
    """
    if part:
        found = re.fullmatch(r"extruder([1-7]?)", standard_heater(part) or "")
        if not found:
            raise ExportError(
                "Marlin has MPC only for its hot ends, extruder to extruder7, and not for "
                f"{part}. Tune its PID, with {option('target', 'marlin')}."
            )
        return int(found[1] or 0)
    if setpoint is not None and setpoint < COOLEST_HOT_END:
        raise ExportError(
            f"Marlin has MPC only for its hot ends, and at {setpoint:.3g} °C this may be a bed or "
            f"a chamber. For those use {option('target', 'marlin')}. If it is a hot end, add "
            f"{option('heater', 'extruder')}."
        )
    return 0


def _check_heater(part: str | None, setpoint: float | None = None) -> None:
    _hot_end(part, setpoint)


def _export(handover: Handover) -> str:
    law, with_fan = handover.law, transfers_with_fan(handover)
    settings = "smoothing", "min_ambient_change", "steady_state_rate"
    return gcode(
        _TEMPLATE,
        handover,
        index=str(_hot_end(handover.named_part, handover.setpoint)),
        fan=_FAN_KEPT if with_fan else _FAN_UNKNOWN,
        f=f" F{with_fan[-1]}" if with_fan else "",
        high=f"{law.full_power:g}",
        **{name: rounded(getattr(law, name)) for name in settings},
        **written_constants(handover),
    )


def _target(
    heater_power: float | None = None,
    full_power: float | None = None,
    board_period: float | None = None,
    smoothing_factor: float = 0.5,
    min_ambient_change: float = 1.0,
    steady_state_rate: float = 0.5,
) -> MpcTarget:
    settings = {
        "heater_power": heater_power or 1.0,
        "full_power": full_power or 0.0,
        "smoothing": smoothing_factor,
        "smoothing_time": board_period or 0.0,
        "min_ambient_change": min_ambient_change,
        "steady_state_rate": steady_state_rate,
    }
    return MpcTarget(
        law=LinearMpc().having(**settings),
        whole=MarlinMpc().having(**settings),
        file_name=marlin.TARGET.file_name,
        export=_export,
        check=partial(check_power, "Marlin", heater_power),
        check_part=_check_heater,
        check_heater=_check_heater,
        period=marlin.TARGET.period,
        cautions=partial(full_power_cautions, full_power),
        configured=_target,
        pid_target="marlin",
        back_to_pid="Such a build has no M301: build Marlin with PIDTEMP in place of MPCTEMP.",
    )


TARGET = _target()
