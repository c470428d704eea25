"""Which controller is tuned, for which firmware: as the user says, or else as the log shows."""

from typing import NamedTuple

from plants.machine import Machine
from tuner.designs.base.lookup import configured_structure, names_plain_pid, structure_class
from tuner.designs.base.structure import Structure
from tuner.designs.request.firmware import chosen_part, possible_settings, usual_controller
from tuner.firmware import pid_target, runs_firmware_of, settings_for
from tuner.options.controllers import ADDITIONS, OwnOptions
from tuner.options.tuning import TuneOptions
from tuner.results.requirements import check_settings


class ChosenLoop(NamedTuple):
    """The controller to tune, and the firmware that will run it.

    `settings` are the `target`'s, and `other_laws` the settings of each further law that it may
    have. `part` is its heater or axis. A `period` of None is left to the plant. A loop that
    `has_firmware_law` is a plain PID or a firmware's MPC, so that gains in use can be compared with
    it. One that `is_machines_own` also runs on the firmware that wrote the log.
    """

    structure: Structure
    target: str
    settings: dict[str, float]
    other_laws: tuple[dict[str, float], ...]
    part: str | None
    period: float | None
    has_firmware_law: bool
    is_machines_own: bool


def choose_loop(options: TuneOptions, machine: Machine) -> ChosenLoop:
    own, logged = options.changed(OwnOptions), machine.target or "native"
    added = [name for name in ADDITIONS if name in own]
    if (controller := options.controller) is None:
        controller = "pid" if added else usual_controller(options.target or logged)
    is_pid = names_plain_pid(controller) and not added
    is_mpc = structure_class(controller).is_plant_model
    keeps_firmware = is_pid or (added, logged) == (["feedforward"], "wpilib")
    usual_target = logged if is_mpc else pid_target(logged) if keeps_firmware else "native"
    target = options.target or usual_target

    given = check_settings(target, options.firmware_settings or {})
    period, part = options.period or machine.period, chosen_part(options.heater, machine, target)
    known = settings_for(target, machine, given)
    settings, other_laws = possible_settings(target, machine, known, period, part)
    structure = configured_structure(controller, target, own, settings)
    structure.check_target(target)
    has_firmware_law = is_pid or is_mpc
    is_own = has_firmware_law and runs_firmware_of(machine, target)
    return ChosenLoop(
        structure, target, settings, other_laws, part, period, has_firmware_law, is_own
    )
