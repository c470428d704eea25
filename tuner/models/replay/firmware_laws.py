"""Which of the laws that a firmware may have would have given the logged drive."""

import numpy as np
from msgspec import structs

from firmware_bridge import targets
from plants.machine import Machine
from plants.record import Record
from tuner.loop.playback import play
from tuner.measuring.ticks import Ticks
from tuner.models.bad_samples import cleaned_output
from tuner.models.replay.controller import LoggedController

_TELLING_S = 40.0
"""The seconds after the drive leaves its limit over which laws are compared.

They differ most then. Later, noise prevails.
"""

_WORSE, _ROUNDING = 2.0, 0.01
"""A law is ruled out if it misses the drive by so many times the best law's miss, and this share
of the drive's range more. So where noise or an unknown law makes all miss, few are ruled out."""

_IDLE_TICKS = 1000
"""The ticks for which the replay idles first, after a reading of 0 as in the firmware."""


def with_logged_laws(machine: Machine | None, record: Record) -> Machine | None:
    """The machine with the `laws` that its log allows, where the log can tell them apart."""
    if not (machine and machine.target and machine.limits and machine.gains and machine.gains[0]):
        return machine
    firmware = targets.load(machine.target, **machine.settings)
    possible = firmware.possible_laws(machine.period, machine.part)
    rows = _approach(record, machine.limits[1])
    if len(possible) < 2 or record.setpoint is None or not len(rows):
        return machine
    period, record = (
        machine.period or firmware.period(record.step),
        record.rows(slice(rows[-1] + 1)),
    )
    controllers = (
        LoggedController(
            machine.gains, machine.target, period, machine.limits, machine.settings | law
        )
        for law in possible
    )
    misses = [np.abs(_drive(each, record) - record.input)[rows].mean() for each in controllers]
    most = _WORSE * min(misses) + _ROUNDING * np.ptp(machine.limits)
    ranked = [possible[at] for at in np.argsort(misses, kind="stable")]

    def build(law: dict[str, float]) -> dict[str, float]:
        return {name: value for name, value in law.items() if name not in firmware.circumstances}

    builds = [build(law) for law, miss in zip(possible, misses, strict=True) if miss <= most]
    return structs.replace(machine, laws=tuple(law for law in ranked if build(law) in builds))


def _approach(record: Record, high: float) -> np.ndarray:
    """The rows from which the drive first eases off full power, under the same target."""
    if record.setpoint is None:
        return np.array([], int)
    is_full = record.input >= (1 - _ROUNDING) * high
    eases = np.flatnonzero(is_full[:-1] & ~is_full[1:] & (np.diff(record.setpoint) == 0))
    since = record.time - (record.time[eases[0]] if len(eases) else np.inf)
    return np.flatnonzero((since >= 0) & (since <= _TELLING_S))


def _drive(controller: LoggedController, record: Record) -> np.ndarray:
    """Return the drive that the controller would have logged at each row, given the readings."""
    assert record.setpoint is not None
    ticks = Ticks.of(record, controller.period)
    readings = ticks.joined(cleaned_output(record))
    readings = np.concatenate([[0.0], np.full(_IDLE_TICKS - 1, readings[0]), readings])
    setpoints = np.pad(ticks.held(record.setpoint), (_IDLE_TICKS, 0))
    sent = play(*controller.running(ticks), 0.0, setpoints, readings).output
    return ticks.at_rows(sent[_IDLE_TICKS:])
