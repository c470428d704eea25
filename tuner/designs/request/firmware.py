"""Which firmware target is meant, and under which settings.

What it cannot take is refused before the search, and not ignored after it.
"""

from collections.abc import Iterator

from firmware_bridge import targets
from firmware_bridge.export.mpc import MpcTarget
from firmware_bridge.export.target import Settings
from firmware_bridge.messages import option
from plants.machine import Machine
from tuner.errors import InputError
from tuner.firmware import pid_target
from tuner.logs.printer import part_named
from tuner.notices import Notice, warning
from tuner.results.requirements import Requirements, check_limits


def usual_controller(target: str) -> str:
    return "pid" if pid_target(target) == target else "mpc"


def possible_settings(
    target: str, machine: Machine, settings: Settings, period: float | None, part: str | None
) -> tuple[Settings, tuple[Settings, ...]]:
    """Return the settings of the likeliest firmware law, and those of each other possible one."""
    possible = targets.load(target, **settings).possible_laws(period, part)
    logged = [law for law in machine.laws if law in possible]
    likeliest, *others = (settings | law for law in logged or possible or [{}])
    return likeliest, tuple(others)


def about_leaving_mpc(machine: Machine, target: str) -> Iterator[Notice]:
    """A warning, where a heater that is under MPC gets the gains of its firmware's PID."""
    firmware = targets.load(machine.target or target)
    if isinstance(firmware, MpcTarget) and firmware.pid_target == target:
        text = f"The log's heater is under MPC, and these are a PID's gains. {firmware.back_to_pid}"
        yield warning("leaves-mpc", text)


def check_against_firmware(asked: Requirements, period: float, has_safe_output: bool) -> None:
    """Raise an error for requirements that the target firmware cannot take.

    `has_safe_output` says whether the user gave a safe output.
    """
    firmware, target = asked.firmware, asked.target
    firmware.check(period, *check_limits(asked.known_limits))
    if has_safe_output and not firmware.takes_safe_output:
        raise InputError(
            f"{target} decides for itself what a bad reading does to the output. Leave "
            f"{option('safe_output')} out."
        )
    if firmware.in_celsius and asked.output.unit in ("°F", "F"):
        raise InputError(
            f"The log is in °F, and {target}'s gains are per °C, so they would be 1.8 times too "
            "low. Convert the log to °C."
        )
    if asked.relay_period and asked.limits_assumed:
        raise InputError(
            "A relay's duty is the drive's share of its whole range, which the log may not show. "
            f"Give the {option('limits')}, for the relay off and on."
        )


def chosen_part(heater: str | None, machine: Machine, target: str) -> str | None:
    """The heater or axis to set: the log's own, or else the `heater` that the user names."""
    if heater is None:
        return machine.part
    if machine.part and part_named(heater).casefold() != part_named(machine.part).casefold():
        raise InputError(
            f"The model is of {machine.part}, and not of {heater}. Give the log itself, with "
            f"{option('heater')}, to fit the other."
        )
    if not (check_part := targets.load(target).check_part):
        raise InputError(
            f"{option('heater')} says which heater a printer's export sets, and the {target} "
            f"export names none. Leave it out, or add {option('target', 'klipper')} or marlin."
        )
    check_part(heater)
    return machine.part or heater


def require_noise_reference(target: str) -> None:
    """Raise InputError if the target's motors heat with noise, and so need a limit on noise gain.

    It is for a firmware's own log that shows no gains, where the user has set no such limit.
    """
    if targets.load(target).heats_with_noise:
        raise InputError(
            "The log does not show the gains that flew, and only they tell how much noise the "
            f"motors can take. Give them with {option('current')}, or a limit with "
            f"{option('max_noise_gain')}."
        )
