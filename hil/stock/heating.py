"""A heat-up under a printer's own PID, with the host's guards on top of the firmware's."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import fmean
from typing import TypeVar

from firmware_bridge.errors import Interrupted, PortError, RigError, Tripped
from firmware_bridge.link.protocol import Fault, Range
from firmware_bridge.link.stock.firmware import PrinterFirmware, Row, Value
from firmware_bridge.messages import option
from hil.runs import StockRun
from hil.settling import GUARD_SHARE
from hil.stock.custody import Custody, Halt

ROOM, LEAST_RISE, COLD_SHARE = 25.0, 15.0, 0.3
LEAD_S, LONGEST_GAP_S = 3.0, 5.0
UNSCORED_S = 2.0
"""Seconds at a trial's end that are not scored.

They only show that the sensor was still in place.
"""

ANSWER_S = {"hot end": 20.0, "other": 60.0}
"""Seconds within which the reading must rise by 1 °C at full power, by kind of heater."""

FALL = 8.0
"""The most that the reading may fall at full power, in °C."""

Stages = list[tuple[float, float]]
"""Target temperatures, and the seconds to hold each."""

Result = TypeVar("Result")


class Heating:
    def __init__(
        self, custody: Custody[PrinterFirmware], safe_range: Range, setpoint: float
    ) -> None:
        self._custody, self._printer, self._audience = custody, custody.firmware, custody.audience
        self._safe_range, self._setpoint = safe_range, setpoint
        self._answer_s = ANSWER_S["hot end" if "extruder" in self._printer.part else "other"]
        self._rows: list[Row] = []
        self._target = self._most_drive = 0.0
        self._anchor: Row | None = None

    def identify(
        self, gains: Value, more: Callable[[list[Row]], Stages], hold: float | None
    ) -> StockRun:
        """Record a heat-up, then the further stages that `more` asks for, until it returns none."""

        def run() -> float:
            self._cool()
            try:
                rise = self._rise("heating")
                stages = [(self._setpoint, hold or max(rise / 4, 15.0))]
                while stages:
                    for target, seconds in stages:
                        self._aim(target)
                        self._hold("exciting", seconds)
                    stages = self._meanwhile(more, list(self._rows))
            except Halt as halt:  # What it has shown so far is still sound.
                self._audience.say(f"The heat-up ends early, as {halt}.")
            return self._come_back()

        return self._custody.recorded(False, gains, self._rows, run)

    def trial(self, gains: Value, tolerance: float, seconds: float, live: bool) -> StockRun:
        """Heat up, and hold until the reading has stayed within `tolerance` °C for `seconds`.

        If `live`, the gains are first sent to the firmware.
        """

        def run() -> float:
            drain = 0.0
            if live and self._printer.keeps_integral:
                # With no gains it sums the error while it is off, and that empties the sum.
                ki = self._printer.get("gains")[1]
                drain = min(255 / max(ki, 1e-9) / ROOM, 120)
                self._custody.change("gains", (0.0, 0.0, 0.0))
            self._cool(drain)
            if live:
                self._custody.change("gains", gains)
            self._rise("trial")
            began = outside = self._rows[-1].time
            for row in self._follow():
                self._audience.progress("trial", min((row.time - outside) / seconds, 0.99))
                outside = row.time if abs(self._level() - self._setpoint) > tolerance else outside
                if row.time - outside >= seconds + UNSCORED_S:
                    break
                if row.time - began > 10 * max(seconds, self._answer_s):
                    self._come_back()
                    raise Halt(f"it did not stay within {tolerance:g} °C of the target")
            return self._come_back()

        return self._custody.recorded(True, gains, self._rows, run)

    def _cool(self, least_s: float = 0.0) -> None:
        """Wait until most of the rise above the room has gone, or the reading stops falling."""
        cold, first, mark = ROOM + COLD_SHARE * (self._setpoint - ROOM), None, None
        for row in self._follow():
            first, level = first or row, self._level()
            if mark is None or level < mark.reading - 0.5:
                mark = row._replace(reading=level)
            waited = row.time - first.time >= max(least_s, LEAD_S)
            if waited and (level <= cold or row.time - mark.time > 2 * self._answer_s):
                break
            done = (first.reading - level) / max(first.reading - cold, 1.0)
            self._audience.progress("cooling", min(max(done, 0.0), 0.99))
        if level > self._setpoint - LEAST_RISE:
            raise PortError(
                f"With the heater off the reading stays at {level:.0f} °C. Check the sensor, or "
                f"give a {option('setpoint')} at least {LEAST_RISE:g} °C above that."
            )
        self._rows[:] = [each for each in self._rows if each.time >= row.time - LEAD_S]

    def _rise(self, stage: str) -> float:
        """Heat until within 1 °C of the setpoint, or until the rise stalls.

        Returns the seconds taken.
        """
        first = mark = self._rows[-1]
        self._aim(self._setpoint)
        for row in self._follow():
            mark = row if row.reading > mark.reading + 1 else mark
            if row.reading > self._setpoint - 1 or row.time - mark.time > 4 * self._answer_s:
                break
            share = (row.reading - first.reading) / (self._setpoint - first.reading)
            self._audience.progress(stage, min(max(share, 0.0), 0.99))
        return row.time - first.time

    def _hold(self, stage: str, seconds: float) -> None:
        began = self._rows[-1].time
        for row in self._follow():
            if row.time - began >= seconds:
                return
            self._audience.progress(stage, (row.time - began) / seconds)

    def _come_back(self) -> float:
        """Switch the heater off and wait for the reading to fall. Returns the loop's period.

        Without this check, a stuck sensor would pass for a perfect hold.
        """
        self._aim(0.0)
        began, peak = self._rows[-1].time, self._level()
        for row in self._follow():
            peak = max(peak, level := self._level())
            if level < peak - 1:
                break
            if row.time - began > 4 * self._answer_s:
                raise Tripped(
                    "The heater is off, and the reading does not fall. Check the sensor, and cut "
                    "the power if the heater is still on.",
                    Fault.NO_ANSWER,
                )
        return self._printer.period

    def _meanwhile(self, compute: Callable[[list[Row]], Result], rows: list[Row]) -> Result:
        if not self._printer.port.real_time:
            return compute(rows)
        pool = ThreadPoolExecutor(1)
        future = pool.submit(compute, rows)
        pool.shutdown(wait=False)  # A guard must not wait for it.
        next(row for row in self._follow() if future.done())
        return future.result()

    def _aim(self, target: float) -> None:
        self._printer.aim(target)
        self._target, self._anchor = target, None

    def _level(self) -> float:
        return fmean(row.reading for row in self._rows[-3:])

    def _follow(self) -> Iterator[Row]:
        heard = self._printer.port.now()
        while True:
            self._audience.check()
            if self._printer.port.now() - heard > 2 * LONGEST_GAP_S + 2 * self._printer.period:
                raise Interrupted("The reports come too late to use. Check the cable.")
            for row in self._printer.rows():
                heard = self._printer.port.now()
                gap = row.time - self._rows[-1].time if self._rows else 0.0
                if not 0 <= gap <= LONGEST_GAP_S + 2 * self._printer.period:
                    raise Interrupted(f"The reports broke off for {gap:.0f} s. Run this again.")
                self._guard(row)
                self._rows.append(row)
                self._audience.show(gap, [(row.reading, row.drive, row.target or None)])
                top = self._setpoint + GUARD_SHARE * (self._safe_range[1] - self._setpoint)
                if self._target and row.reading > top:
                    raise Halt("the reading came too near the safe range's end")
                yield row

    def _guard(self, row: Row) -> None:
        (low, high), name = self._safe_range, self._printer.name
        if not math.isclose(row.target, self._target, abs_tol=0.01):
            raise RigError(
                f"{name} has a target of {row.target:g} °C, and not our {self._target:g}. It may "
                "have restarted or refused it, or someone else is using the printer."
            )
        if not low <= row.reading <= high:
            raise Tripped(
                f"The reading is {row.reading:.0f} °C, outside "
                f"{option('safe_range', (low, high))}. Check the sensor, or widen the range.",
                Fault.OUT_OF_RANGE,
            )
        self._most_drive = max(self._most_drive, row.drive)
        if not (row.drive > 0.9 * self._most_drive and row.reading < row.target - 1):
            self._anchor = None
        elif self._anchor is None or row.reading > self._anchor.reading + 1:
            self._anchor = row
        elif (
            row.time - self._anchor.time > self._answer_s
            or row.reading < self._anchor.reading - FALL
        ):
            raise Tripped(
                "The heater is at full power, and the reading does not rise. Check that the "
                "sensor sits in the block, and that the heater has power and can reach "
                f"{option('setpoint')}.",
                Fault.NO_ANSWER,
            )
