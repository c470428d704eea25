"""The controller of a logged loop, and the instants at which it ran."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from firmware_bridge import targets
from firmware_bridge.export.target import Target
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Gains
from firmware_bridge.messages import option
from plants.machine import Machine
from plants.record import Record
from tuner.errors import InputError
from tuner.firmware import own_gains, pid_target, settings_for
from tuner.models.replay.windup import ANTI_WINDUP, OwnPid
from tuner.options.loop import LoopOptions
from tuner.results.requirements import check_limits, check_settings

MOST_TICKS = 2_000_000
"""The most steps of a law in one replay, which takes about 100 bytes for each."""

_MOST_TICKS_PER_ROW = 20
"""The most controller steps for each logged row.

A law that is faster still is all but continuous, and answers alike at this rate.
"""

_IN_STEP = 0.02
"""A log whose rows come within this share of a whole number of periods was written by the loop."""

_JITTER = 0.5
"""The share of a row's interval by which the time stamps of a loop's own log may be off."""

_OWN_PID = OwnPid()


class Ticks(NamedTuple):
    """The instants at which a controller ran, every `period` seconds.

    `rows` holds each logged row's time, counted in those ticks.
    """

    period: float
    rows: np.ndarray

    @classmethod
    def of(cls, record: Record, period: float | None) -> "Ticks":
        """Return a controller's ticks during a record. With no `period`, it ran once a row."""
        period = max(period or record.step, record.step / _MOST_TICKS_PER_ROW)
        if record.duration > MOST_TICKS * period:
            period = max(period, record.step / max(MOST_TICKS * record.step // record.duration, 1))
        ratio, waits = record.step / period, np.diff(record.time) / record.step
        is_regular = np.mean(np.abs(waits - 1) < _JITTER) > 0.9
        if is_regular and abs(ratio - round(ratio)) < _IN_STEP * ratio:
            waits = np.where(waits < 1 + _JITTER, 1, np.round(waits))
            return cls(record.step / round(ratio), np.append(0, np.cumsum(waits)) * round(ratio))
        return cls(period, (record.time - record.time[0]) / period)

    @property
    def steps(self) -> int:
        return math.ceil(self.rows[-1]) + 1

    @property
    def per_row(self) -> float:
        return float(np.median(np.diff(self.rows)))

    def joined(self, series: np.ndarray) -> np.ndarray:
        """Interpolate a series linearly from the log's rows to the controller's ticks."""
        return np.interp(np.arange(self.steps), self.rows, series)

    def held(self, series: np.ndarray) -> np.ndarray:
        return series[self.latest_rows()]

    def changing(self, setpoint: np.ndarray) -> np.ndarray:
        """Return the setpoint at each tick.

        A change came at some time within the row before it shows, so it is ramped over that.
        """
        begins = np.maximum(self.rows[:-1], self.rows[1:] - self.per_row)
        places, levels = (
            np.column_stack(pair).ravel()
            for pair in ((begins, self.rows[1:]), (setpoint[:-1], setpoint[1:]))
        )
        return np.interp(np.arange(self.steps), places, levels)

    def latest_rows(self) -> np.ndarray:
        """For each tick, the last row that is not after it."""
        return np.searchsorted(self.rows, np.arange(self.steps), side="right") - 1

    def at_rows(self, series: np.ndarray) -> np.ndarray:
        """Interpolate a series linearly from the controller's ticks to the log's rows."""
        return np.interp(self.rows, np.arange(self.steps), series)

    def means(self, drive: np.ndarray) -> np.ndarray:
        """Return the mean from each row to the next of a drive that is held from tick to tick."""
        first = np.floor(self.rows).astype(int)
        # Summing changes, and not the drive, leaves a drive that stands still exactly as it is.
        rows, jumps = self.latest_rows()[1:], np.diff(drive)
        ends, lengths = np.append(self.rows[1:], self.steps), np.diff(self.rows, append=self.steps)
        ticks = np.arange(1, self.steps)
        shares = np.where(ticks > self.rows[rows], (ends[rows] - ticks) / lengths[rows], 0.0)
        return drive[first] + np.bincount(rows, jumps * shares, len(first))


@dataclass(frozen=True)
class LoggedController:
    """A firmware's PID, with `gains` as it writes them. Negative ones act in reverse.

    With no `period`, it ran once a row. Its derivative's filter `tf` and its setpoint weight `b`
    are its firmware's usual ones, unless they are given.
    """

    gains: tuple[float, float, float]
    target: str = "native"
    period: float | None = None
    limits: tuple[float, float] | None = None
    settings: Mapping[str, float] = field(default_factory=dict)
    tf: float | None = None
    b: float = 1.0
    anti_windup: str = next(iter(ANTI_WINDUP))
    """The kind of anti-windup, for the native target, which also stands for a user's own PID."""

    @property
    def firmware(self) -> Target:
        return targets.load(self.target, **self.settings)

    def stated_on(self, machine: Machine | None) -> Machine:
        """Return a copy of `machine` with this controller's target, loop, settings and gains."""
        return structs.replace(
            machine or Machine(),
            target=self.target,
            period=self.period,
            limits=self.limits,
            gains=self.gains if self.firmware.signed else tuple(map(abs, self.gains)),
            settings=dict(self.settings),
        )

    @property
    def variants(self) -> list["LoggedController"]:
        """This controller with each kind of anti-windup that it may have, the usual one first."""
        if self.target != "native" or not (self.limits and self.gains[1]):
            return [self]
        return [replace(self, anti_windup=kind) for kind in ANTI_WINDUP]

    def running(self, ticks: Ticks) -> tuple[ControlLaw, Gains]:
        """Its law at these ticks, and the values of that law's parameters."""
        firmware, period = self.firmware, self.period or ticks.period
        if self.target == "native":
            law = _recorded(_OWN_PID).having(**ANTI_WINDUP[self.anti_windup])
        else:
            law = _recorded(firmware.whole or firmware.law)
        law = law.at(period, *check_limits(self.limits))
        if not all(firmware.units(law)):
            raise InputError(
                f"The gains of {self.target} are shares of full power. Give {option('limits')}."
            )
        gains = firmware.as_run(firmware.from_own_gains(self.gains, law), period)
        gains = gains._replace(tf=gains.tf if self.tf is None else self.tf, b=self.b)
        return law.having(period=ticks.period), gains


class StatedLaw(LoopOptions):
    """The gains in use and their loop, as the arguments of `fit` give them."""

    @property
    def has_gains(self) -> bool:
        return self.current is not None or self.current_band is not None

    def controller(self, record: Record) -> LoggedController:
        """Return the stated controller, completed from the record's file or the defaults."""
        machine = record.machine or Machine()
        target = pid_target(asked := self.target or machine.target or "native")
        given = check_settings(asked, dict(self.firmware_settings or {}))
        settings = settings_for(target, machine, given)
        firmware, limits = targets.load(target, **settings), self.limits or machine.limits
        period = machine.period if self.period is None else self.period
        usual = firmware.period(record.step)
        if period is None and not math.isclose(usual, record.step, rel_tol=_IN_STEP):
            period = usual
        gains = own_gains(self.current, self.current_band, firmware, period or usual, limits)
        return LoggedController(gains, target, period, limits, settings)


def _recorded(law: ControlLaw) -> ControlLaw:
    """Return the law with its recording made, so that its copies share that."""
    return law.having(recording=law.recording)
