"""A model in closed loop, under the controller that ran during its log and along that setpoint.

The loop is simulated as a change from the log. The family's own curve answers the logged drive,
and the model's linear plant answers what the law does differently when it reads the model instead
of the machine. That is exact for a linear model, and right to first order for any other. It keeps
whatever else a fit knows, such as its start, a drift or a logged disturbance.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Gains
from plants.errors import PlantError
from plants.memo import remembered
from plants.record import Record
from plants.sampling import sample
from tuner.logs.read import MIN_SAMPLES
from tuner.loop.playback import play
from tuner.measuring.ticks import Ticks
from tuner.models.bad_samples import cleaned_output
from tuner.models.estimate import Estimate
from tuner.models.family import Fit
from tuner.models.feedback import feedback_in
from tuner.models.replay.controller import LoggedController
from tuner.models.summary.levels import rest_of

_MOST_ROWS, _MOST_TICKS = 30_000, 200_000
"""The most rows, and controller steps, of a log that are replayed from its start.

That takes hundredths of a second.
"""

_MOST_DRIVE_MISSED = 0.25
"""A controller ran during a log if it gives the logged drive to within this share of its spread."""

_CLEARLY_WORSE, _DRIVE_ROUNDING = 1.5, 0.02
"""An anti-windup is ruled out if it misses the drive by this factor, and this share, more."""

_RUNAWAY = 100.0
"""A replay is cut off this many times the log's span away from it, to keep its figures finite."""


class LoggedLoop(NamedTuple):
    """A fitted record, with a control law that reproduces its drive from its `reading`.

    `sent` is the law's output at each tick, with its integral beginning at `start`.
    """

    index_of_record: int
    record: Record
    reading: np.ndarray
    ticks: Ticks
    law: ControlLaw
    gains: Gains
    latency: int
    start: float
    sent: np.ndarray
    controller: LoggedController

    @property
    def drive_missed(self) -> float:
        """The RMS of the law's miss of the logged drive, over that drive's spread.

        A logged drive is the one at its row, and a rebuilt one the mean up to the next.
        """
        drive, versions = self.record.input, (self.ticks.at_rows, self.ticks.means)
        least = min(np.mean((version(self.sent) - drive) ** 2) for version in versions)
        return float(np.sqrt(least) / (drive.std() or np.nan))


class Replay(NamedTuple):
    """At each row of a log: its setpoint, its reading, and the reading of the model's own loop."""

    setpoint: np.ndarray
    logged: np.ndarray
    replayed: np.ndarray

    @property
    def miss(self) -> float:
        """The RMS by which the model's loop misses the machine's, in the reading's units.

        For a linear loop, that is the simulation's error filtered by the sensitivity function.
        """
        return float(np.sqrt(np.mean((self.replayed - self.logged) ** 2)))


def replay(fit: Fit, loop: LoggedLoop) -> Replay | None:
    """Simulate the model in closed loop, under the logged controller and along its setpoint.

    Return None if the model cannot be sampled at the controller's period.
    """
    record, ticks, plant = loop.record, loop.ticks, fit.plant
    assert record.setpoint is not None
    try:
        sampled = sample(plant.later(loop.latency * ticks.period), ticks.period)
    except PlantError:
        return None
    if fit.family.predicts:  # It has no curve to follow, so it starts at rest at the first reading.
        held_by, level = rest_of(record, plant, None)
        curve = np.full(len(record.time), loop.reading[0])
        load = np.array(-held_by - plant.steady_input(curve[0] - level))
    else:
        curve, load = fit.family.curve(fit.values, record, loop.index_of_record), -loop.sent
    setpoint, recorded = ticks.changing(record.setpoint), ticks.joined(curve)
    trace = play(loop.law, loop.gains, loop.start, setpoint, recorded, sampled, load)
    reach = _RUNAWAY * record.output_span
    strays = np.nan_to_num(ticks.at_rows(trace.measured) - loop.reading, nan=reach)
    return Replay(record.setpoint, loop.reading, loop.reading + strays.clip(-reach, reach))


@remembered
def logged_loops(estimate: Estimate) -> list[LoggedLoop]:
    """Return the loop of each record that has a setpoint, and a controller that gives its drive."""
    # A printer logs too few of its controller's steps to run that again on them.
    if not estimate.final.family.in_time or any(map(_is_printers, estimate.logs)):
        return []
    loops = []
    for index, (log, record) in enumerate(zip(estimate.logs, estimate.clean, strict=True)):
        if record.setpoint is None:
            continue
        runs = (_run(each, record, index) for each in _controllers(estimate, log))
        fitting = [run for run in runs if run and run.drive_missed < _MOST_DRIVE_MISSED]
        if fitting:
            loops.append(min(fitting, key=lambda run: run.drive_missed))
    return loops


def unusual_anti_windup(estimate: Estimate, log: Record) -> str | None:
    """Return the kind of anti-windup that a log's drive shows, if clearly not the native PID's."""
    loops = (each for each in logged_loops(estimate) if estimate.logs[each.index_of_record] is log)
    if not (loop := next(loops, None)):
        return None
    usual = _run(loop.controller.variants[0], loop.record, loop.index_of_record)
    is_clear = usual and usual.drive_missed > _CLEARLY_WORSE * loop.drive_missed + _DRIVE_ROUNDING
    return loop.controller.anti_windup if is_clear else None


def _is_printers(log: Record) -> bool:
    return bool(log.machine and log.machine.is_heater)


def _controllers(estimate: Estimate, log: Record) -> Iterator[LoggedController]:
    """Yield the controllers that may have run: the user's, the file's, and a regression's."""
    found, machine = [estimate.request.controller], log.machine
    if machine and machine.target and machine.gains and machine.gains[0]:
        stated = machine.gains, machine.target, machine.period, machine.limits, machine.settings
        found.append(LoggedController(*stated))
    # A PID that is only near the true law, such as state feedback, may not hold an unstable plant.
    loop = feedback_in(log)
    if loop and (pid := loop.pid) and (loop.gains is not None or not estimate.final.plant.growth):
        # A derivative's kick or a clamp at a step falsifies b, and most laws have none.
        found += [LoggedController(pid.gains, tf=pid.tf, b=weight) for weight in (1.0, pid.b)]
    for controller in filter(None, found):
        if not controller.firmware.signed:
            kp, ki, kd = estimate.final.plant.direction * np.abs(controller.gains)
            controller = replace(controller, gains=(kp, ki, kd))
        yield from replace(controller, limits=controller.limits or limits_shown(log)).variants


def limits_shown(log: Record) -> tuple[float, float]:
    """Return the actuator limits that a log shows: the drive's extremes, where it stays at them.

    A side at which it never stays gets a limit far beyond.
    """
    drive, far = log.input, _RUNAWAY * np.ptp(log.input)
    low, high = (
        end if np.any((drive[1:] == end) & (drive[:-1] == end)) else end + beyond
        for end, beyond in ((drive.min(), -far), (drive.max(), far))
    )
    return float(low), float(high)


def _run(controller: LoggedController, record: Record, index: int) -> LoggedLoop | None:
    """Run the controller on the logged reading, from the integral that gives the first drive.

    Return None if the record has no setpoint, too few readings or a drive that never moves.
    """
    record = record.rows(slice(_MOST_ROWS))
    ticks = Ticks.of(record, controller.period)
    if (rows := np.searchsorted(ticks.rows, _MOST_TICKS)) < len(record.time):
        record, ticks = record.rows(slice(rows)), ticks._replace(rows=ticks.rows[:rows])
    if record.setpoint is None or record.kept.sum() < MIN_SAMPLES or not len(record.moves):
        return None
    (law, gains), reading = controller.running(ticks), cleaned_output(record)
    start = record.input[0] - gains.kp * gains.b * (record.setpoint[0] - reading[0])
    if not law.low < record.input[0] < law.high:  # It shows nothing, so the loop has just begun.
        start = np.clip(0.0, law.low, law.high)
    sent = play(law, gains, start, ticks.changing(record.setpoint), ticks.joined(reading)).output
    latency = controller.firmware.latency
    return LoggedLoop(index, record, reading, ticks, law, gains, latency, start, sent, controller)
