"""What each closed-loop log shows by itself, to keep beside the model."""

from dataclasses import replace

import msgspec

from firmware_bridge.laws.mpc import CONSTANTS
from plants.record import Record
from tuner.logs.read import REBUILT
from tuner.measuring.measure import measure
from tuner.measuring.noise import noise_floor, sensor_step
from tuner.measuring.stretches import Signals
from tuner.models.bad_samples import cleaned_output
from tuner.models.estimate import Estimate
from tuner.models.feedback import feedback_in
from tuner.models.replay.closed_loop import limits_shown, unusual_anti_windup
from tuner.results.measured import KnownOfController, Measured


def measured_logs(
    logs: list[list[Record]], estimate: Estimate, limits: tuple[float, float] | None
) -> list[Measured]:
    """Measure each log that has a setpoint. Each is given as the records of its experiments.

    Of a printer's heat-ups, it takes the first under the gains that the log ends with.
    """
    firsts = (next(filter(_is_of_present_loop, records), None) for records in logs)
    return [_measured(record, estimate, limits) for record in firsts if record]


def signals_in(record: Record, limits: tuple[float, float] | None) -> Signals:
    """Return a record without its bad samples, with its sensor's flaws and its drive's limits."""
    machine, clean = record.machine, replace(record, output=cleaned_output(record))
    limits = limits or (machine and machine.limits) or limits_shown(record)
    tolerance = machine.tolerance if machine else None
    return Signals(clean, noise_floor(clean.output), sensor_step(record), limits, tolerance)


def _is_of_present_loop(record: Record) -> bool:
    return record.setpoint is not None and (not record.machine or record.machine.gains_ran)


def _measured(record: Record, estimate: Estimate, limits: tuple[float, float] | None) -> Measured:
    found = measure(signals_in(record, limits), has_drive=record.labels[0] != REBUILT)
    machine, loop = record.machine, feedback_in(record)
    constants = machine and tuple(machine.constants.get(name, 0.0) for name in CONSTANTS)
    nearest = loop and loop.pid and (*loop.pid.gains, loop.pid.tf, loop.pid.b)
    controller = KnownOfController(
        stated=(constants if machine.constants else machine.gains) if machine else None,  # type: ignore[arg-type]
        nearest_pid=tuple(map(float, nearest)) if nearest else None,  # type: ignore[arg-type]
        anti_windup=unusual_anti_windup(estimate, record),
    )
    return msgspec.structs.replace(found, controller=controller)
