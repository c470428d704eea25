"""Identifying and tuning a printer's heater, which is judged on its heat-up."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from firmware_bridge.errors import DeadEnd
from firmware_bridge.link.stock.firmware import PrinterFirmware, Row, Value
from firmware_bridge.messages import option
from hil.runs import StockRun
from hil.stock.custody import Custody
from hil.stock.heating import LEAST_RISE, ROOM, UNSCORED_S, Heating, Stages
from plants.machine import Machine
from tuner.designs.tune import tune
from tuner.errors import InputError
from tuner.logs import marlin_signs, printer
from tuner.logs.marlin_version import law_of
from tuner.models.engine import estimate
from tuner.models.families.heater.proposal import is_heat_up
from tuner.models.request import Request
from tuner.models.summary.model import summarise
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.rigs.jobs.job import MOST_ROUNDS, knows_enough
from tuner.rigs.jobs.stock import StockJob, StockTrial
from tuner.rigs.request import RigRequest, Setup

SWING, DROP = 3.0, 8.0
"""The sizes of the identifying steps down from the setpoint, in °C.

They are within Marlin's PID band, and too small for either firmware's runaway check.
"""

PERIODS = 0.005, 30.0
"""The range of a printer's control period, in seconds: below Marlin's least, to Klipper's most."""


def heater_of(setup: Setup) -> str:
    """Return the firmware's name for the heater that the user chose: by default, the hot end."""
    return printer.part_named(setup.heater or "extruder")


class HeaterJob(StockJob):
    """The job on one heater of a printer, whose trial is a heat-up from cold."""

    firmware: PrinterFirmware

    @classmethod
    def check_setup(cls, setup: Setup) -> None:
        least, most = PERIODS
        if setup.period is not None and not least <= setup.period <= most:
            raise InputError(
                f"{option('period')} is {setup.period:g} s, and a printer's is from {least:g} to "
                f"{most:g} s. Give its own, or leave it out."
            )

    def __init__(
        self, custody: Custody[PrinterFirmware], setup: Setup, request: RigRequest
    ) -> None:
        super().__init__(custody, setup, request)
        firmware = self.firmware
        self.part, self.current, self._changed = firmware.part, firmware.get("gains"), False
        if self.setpoint < ROOM + LEAST_RISE:
            raise InputError(
                f"Give a {option('setpoint')} of {ROOM + LEAST_RISE:g} °C or more: your usual one."
            )
        firmware.check_target(self.setpoint)
        if request.amplitude and not 1 <= abs(request.amplitude) < self.setpoint - ROOM:
            raise InputError(
                f"{option('amplitude')} is the step down from {option('setpoint')}, in °C. Give "
                f"at least 1, and less than {self.setpoint - ROOM:g}."
            )
        if request.current is not None:
            raise InputError(
                f"{firmware.name} reports its own gains. Leave {option('current')} out."
            )
        if not self.current[0]:
            raise InputError(f"{self.part}'s kp is 0. Set any gains that reach the target first.")

    def identify(self) -> tuple[Model, list[StockRun]]:
        setpoint, swing = self.setpoint, round(abs(self.request.amplitude or SWING))
        rounds, has_dropped = 0, False

        def more(rows: list[Row]) -> Stages:
            """Choose the next targets from the model so far, or none once it is certain enough.

            First come steps at about the crossover frequency, then a second level, for the gain.
            """
            nonlocal rounds, has_dropped
            model = self._model(self._reports(*np.transpose(rows)))
            if model.uncertainty and not knows_enough(model) and rounds < MOST_ROUNDS:
                rounds += 1
                half = float(np.clip(0.25 / model.uncertainty.frequency, 5.0, 120.0))
                return [(setpoint - swing, half), (setpoint, half)]
            is_unsure = any(notice.code == "unsure-losses" for notice in model.notices)
            if is_unsure and not has_dropped:
                has_dropped = True
                drop = min(DROP, round((setpoint - ROOM) / 4))
                losing = model.parameters["heating"] * (model.rest or (1.0,))[0]
                return [
                    (
                        setpoint - drop,
                        min(2.5 * drop / losing, 0.7 * (rows[-1].time - rows[0].time)),
                    )
                ]
            return []

        run = self._heating().identify(self.current, more, self.request.duration)
        return self.fit([run]), [run]

    def fit(self, runs: list[StockRun]) -> Model:
        run = runs[-1]
        return self._model(
            self._reports(*np.array([run.time, run.readings, run.outputs, run.setpoints]))
        )

    def tune(self, model: Model, asked: Mapping[str, Any]) -> Design:
        request, progress = self.request, self.audience.progress
        return tune(model, seed=request.seed, force=request.force, progress=progress, **asked)

    def why_not_live(self, design: Design) -> str | None:
        name, gains, asked = self.firmware.name, self.gains_of(design), design.requirements
        if self._in_force(gains):
            return None
        if not self.firmware.takes_gains:
            return f"{name} takes new gains only at a restart"
        holding = min(1.25 * asked.working_input / (asked.limits or (0, 1))[1], 1.0)
        if self.firmware.keeps_integral and gains[1] < holding * self.current[1]:
            return f"until a restart, {name} clamps the integral by the old ki, too low for these"
        return None

    def measure(self, design: Design, gains: Value | None = None) -> StockTrial:
        gains, setpoint = gains or self.gains_of(design), self.setpoint
        tolerance, response = design.requirements.tolerance or printer.TOLERANCE, design.response()
        foreseen = response.time, response.measured - response.setpoint[-1] + setpoint
        hold = self.request.duration or max((design.metrics.settling_time or 0.0) / 2, 30.0)
        self._changed |= not self._in_force(gains)
        run = self._heating().trial(gains, tolerance, hold, live=self._changed)
        if run.status != "finished":
            return StockTrial(run=run)
        on = np.array(run.setpoints) > 0
        on &= run.time < np.array(run.time)[on].max() - UNSCORED_S
        readings = np.convolve(np.pad(run.readings, 2, "edge"), np.ones(5) / 5, "valid")[on]
        # It need not start as cold as the design does, so both are timed from the same reading.
        start = max(readings[0], foreseen[1][0])
        level = start + 0.1 * (setpoint - start)
        (time, measured), (times, predicted) = (
            (t[np.argmax(y >= level) :] - t[np.argmax(y >= level)], y[np.argmax(y >= level) :])
            for t, y in ((np.array(run.time)[on], readings), foreseen)
        )
        ours, theirs = (
            {
                "settling_time": float(t[np.abs(y - setpoint) > tolerance].max(initial=0.0)),
                "overshoot": max(float(y.max()) - setpoint, 0.0),
            }
            for t, y in ((time, measured), (times, predicted))
        )
        agrees = ours["overshoot"] <= max(theirs["overshoot"], tolerance) + tolerance / 2
        agrees &= ours["settling_time"] <= 1.3 * theirs["settling_time"] + 5
        curves = time, measured, np.interp(time, times, predicted)
        return StockTrial(run=run, measured=ours, predicted=theirs, agrees=agrees, curves=curves)

    def _in_force(self, gains: Value) -> bool:
        """Whether these are the gains in use, to within the rounding of pasted values."""
        return bool(np.allclose(gains, self.current, rtol=5e-3, atol=1e-3))

    def _heating(self) -> Heating:
        self.custody.ask(self.setup.consent, f"{self.part} stays at its target.")
        return Heating(self.custody, self.setup.safe_range, self.setpoint)

    def _reports(
        self, time: np.ndarray, readings: np.ndarray, drives: np.ndarray, targets: np.ndarray
    ) -> printer.Reports:
        lines = np.arange(len(time))
        applied = drives[np.maximum(lines - self.firmware.latency, 0)]
        return printer.Reports(self.part, time, readings, targets, applied, lines < 0, lines + 2)

    def _model(self, reports: printer.Reports) -> Model:
        firmware, gains = self.firmware, (self.current[0], self.current[1], self.current[2])
        settings, high = firmware.law, firmware.full
        if firmware.target == "marlin":
            named = law_of(firmware.name, [firmware.about], 0, self.part).settings
            settings = settings | named | marlin_signs.band_settings(reports)
            high = marlin_signs.upper_limit(reports)
        machine = Machine(
            target=firmware.target,
            period=firmware.period,
            limits=(0.0, high),
            gains=gains,
            settings=settings,
        )
        record = printer.record_of(f"a heat-up of {self.part}", reports, machine)
        if not is_heat_up(record):
            raise DeadEnd(f"{self.part} hardly warmed under its own gains. Check them.")
        return summarise(estimate([record], Request()))
