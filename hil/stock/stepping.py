"""Small steps of a motor's target under its own loop. Each is harmless to keep if the host dies."""

import math
import random
import time
from collections.abc import Iterator

import numpy as np

from firmware_bridge.errors import Interrupted, PortError, RigError, Tripped
from firmware_bridge.link.protocol import Fault, Range
from firmware_bridge.link.stock.firmware import Row, Value
from firmware_bridge.link.stock.simplefoc import COLUMNS, MODES, SimpleFoc
from firmware_bridge.messages import option
from hil import signals
from hil.runs import StockRun
from hil.settling import GUARD_SHARE
from hil.stock.custody import Custody, Halt

FROZEN_S, SETTLE_S = 0.5, 5.0
LEAST_STEPS, LEAST_S = 12, 2.0
_SLOW_DOWNSAMPLE, _BITS_A_ROW, _MOST_ROWS_A_S = 100, 300, 1000


class Stepping:
    """Step experiments on a SimpleFOC loop.

    The target moves by `size` from the setpoint, and back.
    """

    def __init__(
        self,
        custody: Custody[SimpleFoc],
        loop: str,
        safe_range: Range,
        setpoint: float,
        size: float,
    ) -> None:
        self._custody, self._motor, self._audience = custody, custody.firmware, custody.audience
        self._loop, self._safe_range, self._setpoint, self._size = loop, safe_range, setpoint, size
        self._rows: list[Row] = []
        self._changed: Row | None = None
        self._aimed: list[float] = []
        # Printing blocks the loop once the port is full, so the rows take two thirds of it at most.
        self._wanted = max(_BITS_A_ROW / self._motor.baud, 1 / _MOST_ROWS_A_S)
        self._row_s = 0.0

    def run(
        self, is_trial: bool, gains: Value, dwell: float | None, seconds: float | None
    ) -> StockRun:
        """Run and journal a series of steps under `gains`, each `dwell` seconds long.

        With no `dwell`, each step lasts as long as the first takes to settle.
        """

        def steps() -> float:
            passes = self._start(gains)
            self._approach()
            del self._rows[:-10]
            rows = round(dwell / self._row_s) if dwell else self._first_step()
            count = max(round((seconds or LEAST_S) / (rows * self._row_s)), LEAST_STEPS)
            for number in range(dwell is None, count):
                self._audience.progress("trial" if is_trial else "stepping", number / count)
                self._step(number, rows)
            self._come_back(count)
            return self._time_rows() * passes

        return self._custody.recorded(is_trial, gains, self._rows, steps)

    def _start(self, gains: Value) -> float:
        """Set up the loop and its monitor, and enable the motor with its present reading as target.

        Returns the loop's period as a share of the time between monitor rows.
        """
        custody, motor = self._custody, self._motor
        motor.off()
        for name in ("target", "monitor downsample", "limits"):
            custody.keep(name)
        limits = motor.get("limits")
        custody.change("mode", (MODES[self._loop],))
        motor.put("limits", limits)  # A change of mode overwrites them.
        custody.change(f"{self._loop} gains", gains)
        custody.change("monitored", COLUMNS[self._loop])
        skipped = motor.get("motion downsample")[0]
        motor.put("monitor downsample", (downsample := _SLOW_DOWNSAMPLE,))
        motor.listen()
        low, high = self._safe_range
        if not low <= (reading := motor.rows()[-1].reading) <= high:
            raise PortError(
                f"At rest the {self._loop} is {reading:.4g}, outside "
                f"{option('safe_range', (low, high))}. Widen the range to include it."
            )
        motor.aim(round(reading, 3))
        motor.listen()
        self._aimed = [round(reading, 3)]
        motor.put("enabled", (1,))
        for seconds, aim in ((0.4, 4 * self._wanted), (0.4, self._wanted), (0.3, None)):
            motor.listen()
            self._rows.clear()
            first = next(self._follow())
            last = next(row for row in self._follow() if row.time - first.time >= seconds)
            self._row_s = (last.time - first.time) / (len(self._rows) - 1)
            if aim:
                downsample = math.ceil(downsample * aim / self._row_s)
                motor.put("monitor downsample", (downsample,))
        return (skipped + 1) / downsample

    def _approach(self) -> None:
        start = self._aimed[-1]
        count = min(math.ceil(abs((self._setpoint - start) / self._size)), 200)
        for target in np.linspace(start, self._setpoint, count + 1)[1:]:
            self._aim(target)
            self._take(0.05)
        nearest, waited = math.inf, 0.0
        while waited < SETTLE_S:  # From far away, the velocity's limit sets the pace.
            error = self._take(0.25) - self._setpoint
            nearer = abs(error.mean()) < nearest - abs(self._size)
            nearest, waited = (abs(error.mean()), 0.0) if nearer else (nearest, waited + 0.25)
            if self._swings(error):
                raise Halt("the loop swings")
            if abs(error.mean()) < abs(self._size) / 2 and self._is_level(error):
                return
        raise RigError(
            f"The {self._loop} did not settle at {self._setpoint:g}: it reads "
            f"{self._rows[-1].reading:.4g}. Check that the motor is free and can reach that, and "
            "begin from gains that work."
        )

    def _first_step(self) -> int:
        """Make the first step, and return the number of samples that it takes to settle."""
        self._aim(self._setpoint + self._size)
        response = self._take(0.12)
        while len(response) * self._row_s < SETTLE_S / 2:
            if self._swings(response - self._aimed[-1]):
                raise Halt("the loop swings")
            late = response[len(response) // 2 :]
            if (late.mean() - self._setpoint) / self._size > 0.5 and self._is_level(late):
                break
            response = np.append(response, self._take(len(response) * self._row_s / 3))
        return len(response)

    def _step(self, number: int, rows: int) -> None:
        self._aim(self._setpoint + self._size * (1 - number % 2))
        readings = self._take(rows * self._row_s)
        (low, high), centre = self._safe_range, self._setpoint
        ends = np.where(readings > centre, high, low)
        if ((readings - centre) / (ends - centre)).max() > GUARD_SHARE:
            raise Halt("the reading came too near the safe range's end")
        if self._swings(readings - self._aimed[-1]):
            raise Halt("the loop swings")

    def _come_back(self, number: int) -> None:
        """Make one more step, which is not kept, to check that the sensor still follows."""
        kept, before = len(self._rows), self._aimed[-1]
        self._aim(target := self._setpoint + self._size * (1 - number % 2))
        for _ in range(round(SETTLE_S / 0.1)):
            readings = self._take(0.1)
            share = (readings[len(readings) // 2 :].mean() - before) / (target - before)
            if 0.5 < share < 2 and np.ptp(np.append(readings, self._rows[kept].reading)) > 0:
                del self._rows[kept:]
                return
        raise Tripped("The reading has stopped following. Check the sensor.", Fault.NO_ANSWER)

    def _time_rows(self) -> float:
        """Replace the rows' arrival times with evenly spaced ones.

        Returns the spacing in seconds.
        """
        arrivals, counts = np.array([row.time for row in self._rows]), np.arange(len(self._rows))
        spacing, first = np.polyfit(counts, arrivals, 1)
        # Rows only ever come late, so the earliest in each stretch show the board's own pace.
        parts = np.array_split(np.arange(len(counts)), 6)
        early = [part[np.argmin((arrivals - spacing * counts)[part])] for part in parts]
        spacing, first = np.polyfit(early, arrivals[early], 1)
        strays = np.abs(arrivals[early] - first - spacing * counts[early]).max()
        if strays > 0.05 or not 0.75 < spacing / self._row_s < 1.33 or spacing < 0.8 * self._wanted:
            raise Interrupted(
                "The monitor's lines came unevenly, so some may be lost. Run this again."
            )
        self._rows[:] = [
            row._replace(time=float(spacing * at)) for at, row in enumerate(self._rows)
        ]
        return float(spacing)

    def _is_level(self, readings: np.ndarray) -> bool:
        return signals.level(readings, readings.mean(), 0.01 * abs(self._size))

    def _swings(self, error: np.ndarray) -> bool:
        dead_zone = 0.3 * abs(self._size)
        return signals.rings(error, dead_zone) and error[len(error) // 2 :].std() > 1.5 * dead_zone

    def _aim(self, target: float) -> None:
        if self._motor.port.real_time:  # Sent as a row arrives, each step would fall alike.
            time.sleep(random.uniform(0, self._row_s))
        self._aimed = [*self._aimed[-1:], round(float(target), 4)]
        self._motor.aim(self._aimed[-1])
        next(self._follow())  # Rows that came before its reply belong to the old target.

    def _take(self, seconds: float) -> np.ndarray:
        first, rows = len(self._rows), max(seconds / self._row_s, 9)
        next(row for row in self._follow() if len(self._rows) - first >= rows)
        return np.array([row.reading for row in self._rows[first:]])

    def _follow(self) -> Iterator[Row]:
        """Collect and check the monitor's rows, and yield the latest whenever more have come."""
        while True:
            self._audience.check()
            rows = self._motor.rows()
            for row in rows:
                self._guard(row)
            self._rows += rows
            if self._audience.watches and self._row_s:
                self._audience.show(self._row_s, [(r.reading, r.drive, r.target) for r in rows])
            yield rows[-1]

    def _guard(self, row: Row) -> None:
        low, high = self._safe_range
        if min(abs(row.target - target) for target in self._aimed) > 0.006:
            raise RigError(
                f"SimpleFOC has a target of {row.target:g}, and not our {self._aimed[-1]:g}. The "
                "sketch must call motor.move() with no target of its own."
            )
        if not low <= row.reading <= high:
            raise Tripped(
                f"The {self._loop} is {row.reading:.4g}, outside "
                f"{option('safe_range', (low, high))}. Check the sensor and the gains.",
                Fault.OUT_OF_RANGE,
            )
        near = abs(row.reading - row.target) < abs(self._size) / 4
        if self._changed is None or row.reading != self._changed.reading:
            self._changed = row
        elif row.time - self._changed.time > FROZEN_S and not near:
            raise Tripped(
                "The reading does not move. Check the sensor, and that the motor has power and is "
                "free to turn.",
                Fault.NO_ANSWER,
            )
