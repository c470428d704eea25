"""The user's firmware: which target runs its PID, with which settings and which gains."""

from collections.abc import Mapping
from typing import Any

from firmware_bridge import targets
from firmware_bridge.export.mpc import MpcTarget
from firmware_bridge.export.target import Target
from firmware_bridge.messages import option
from plants.machine import Machine
from tuner.errors import InputError, above, one_of
from tuner.results.requirements import setting_names

Three = tuple[float, float, float]


def pid_target(target: str) -> str:
    """The target of the same firmware's PID. That is the target itself, unless it runs MPC."""
    firmware = targets.load(one_of("target", target, targets.NAMES))
    return firmware.pid_target if isinstance(firmware, MpcTarget) else target


def runs_firmware_of(machine: Machine, target: str) -> bool:
    """Whether the target is one of the laws of the machine's own firmware."""
    return bool(machine.target) and pid_target(machine.target or "") == pid_target(target)


def settings_for(target: str, machine: Machine, given: Mapping[str, float]) -> dict[str, float]:
    """Return the target's firmware settings: those `given`, over any that its firmware logged."""
    known = (machine.settings if runs_firmware_of(machine, target) else {}) | dict(given)
    return {name: value for name, value in known.items() if name in setting_names(target)}


def own_gains(
    gains: Any,
    as_band: Any,
    firmware: Target,
    period: float,
    limits: tuple[float, float] | None,
    direction: float = 1.0,
) -> Three:
    """Validate the user's current gains, and return kp, ki and kd in the firmware's own units.

    They are given either as `gains`, or `as_band`: a proportional band, Ti and Td. A band has no
    sign, so its gains take that of the plant's `direction`.
    """
    if gains is not None and as_band is not None:
        raise InputError(
            f"Give the gains in use once: as {option('current')}, or as {option('current_band')}."
        )
    if gains is None:
        return _from_band(as_band, firmware, period, limits, direction)
    own = gains
    if own[0] == 0:
        raise InputError("The current kp is 0, which no PID here can have. Give a small one.")
    if min(own) < 0 < max(own):
        raise InputError("The gains are {:g}, {:g}, {:g}. Give gains of one sign.".format(*own))
    return own


def _from_band(
    given: Any,
    firmware: Target,
    period: float,
    limits: tuple[float, float] | None,
    direction: float,
) -> Three:
    """Convert a proportional band, Ti and Td to the firmware's kp, ki and kd.

    The band is the error that takes the drive across its limits. A Ti of 0 means no integral
    action.
    """
    band, ti, td = given
    if limits is None:
        raise InputError(f"A band spans the drive's whole range. Give {option('limits')} too.")
    if min(ti, td) < 0:
        raise InputError("Ti and Td are times. Give seconds, or 0 for none.")
    kp = (limits[1] - limits[0]) / above("The band", band, 0)
    kp *= direction if firmware.signed else 1
    units = firmware.units(firmware.law.at(period, *limits))
    return kp * units[0], kp / ti * units[1] if ti else 0.0, kp * td * units[2]
