"""Identifying and tuning a printer's heater, which is judged on its heat-up."""

from typing import Any

import numpy as np

from firmware_bridge.errors import DeadEnd
from firmware_bridge.link.stock.firmware import Printer, Row, Value
from hil.journal import Ran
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
from tuner.rigs.procedures.identification import MOST_ROUNDS, knows_enough
from tuner.rigs.procedures.stock.job import Job, Judged, Wishes

SWING, DROP = 3.0, 8.0
"""The sizes of the identifying steps down from the setpoint, in °C.

They are within Marlin's PID band, and too small for either firmware's runaway check.
"""


class HeaterJob(Job):
    firmware: Printer

    def __init__(self, custody: Custody[Printer], wishes: Wishes) -> None:
        super().__init__(custody, wishes)
        firmware = self.firmware
        self.part, self.current, self._changed = firmware.part, firmware.get("gains"), False
        if wishes.setpoint < ROOM + LEAST_RISE:
            raise InputError(
                f"Give a --setpoint of {ROOM + LEAST_RISE:g} °C or more: your usual one."
            )
        firmware.check_target(wishes.setpoint)
        if wishes.amplitude and not 1 <= abs(wishes.amplitude) < wishes.setpoint - ROOM:
            raise InputError(
                "--amplitude is the step down from --setpoint, in °C. Give at least 1, and less "
                f"than {wishes.setpoint - ROOM:g}."
            )
        if wishes.current is not None:
            raise InputError(f"{firmware.name} reports its own gains. Leave --current out.")
        if not self.current[0]:
            raise InputError(f"{self.part}'s kp is 0. Set any gains that reach the target first.")

    def identify(self) -> tuple[Model, list[Ran]]:
        setpoint, swing = self.wishes.setpoint, round(abs(self.wishes.amplitude or SWING))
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

        ran = self._heating().identify(self.current, more, self.wishes.duration)
        return self.fit([ran]), [ran]

    def fit(self, runs: list[Ran]) -> Model:
        ran = runs[-1]
        return self._model(
            self._reports(*np.array([ran.time, ran.readings, ran.drives, ran.targets]))
        )

    def tune(self, model: Model, asked: dict[str, Any]) -> Design:
        wishes, progress = self.wishes, self.audience.progress
        return tune(model, seed=wishes.seed, force=wishes.force, progress=progress, **asked)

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

    def trial(self, design: Design, gains: Value | None = None) -> Judged:
        gains, setpoint = gains or self.gains_of(design), self.wishes.setpoint
        tolerance, response = design.requirements.tolerance or printer.TOLERANCE, design.response()
        foreseen = response.time, response.measured - response.setpoint[-1] + setpoint
        hold = self.wishes.duration or max((design.metrics.settling_time or 0.0) / 2, 30.0)
        self._changed |= not self._in_force(gains)
        ran = self._heating().trial(gains, tolerance, hold, live=self._changed)
        if ran.status != "finished":
            return Judged(ran)
        on = np.array(ran.targets) > 0
        on &= ran.time < np.array(ran.time)[on].max() - UNSCORED_S
        readings = np.convolve(np.pad(ran.readings, 2, "edge"), np.ones(5) / 5, "valid")[on]
        # It need not start as cold as the design does, so both are timed from the same reading.
        start = max(readings[0], foreseen[1][0])
        level = start + 0.1 * (setpoint - start)
        (time, measured), (times, predicted) = (
            (t[np.argmax(y >= level) :] - t[np.argmax(y >= level)], y[np.argmax(y >= level) :])
            for t, y in ((np.array(ran.time)[on], readings), foreseen)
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
        return Judged(
            ran, ours, theirs, agrees, (time, measured, np.interp(time, times, predicted))
        )

    def _in_force(self, gains: Value) -> bool:
        """Whether these are the gains in use, to within the rounding of pasted values."""
        return bool(np.allclose(gains, self.current, rtol=5e-3, atol=1e-3))

    def _heating(self) -> Heating:
        self.custody.ask(self.wishes.consent, f"{self.part} stays at its target.")
        return Heating(self.custody, self.wishes.safe_range, self.wishes.setpoint)

    def _reports(
        self, time: np.ndarray, readings: np.ndarray, drives: np.ndarray, targets: np.ndarray
    ) -> printer.Reports:
        lines = np.arange(len(time))
        applied = drives[np.maximum(lines - self.firmware.latency, 0)]
        return printer.Reports(self.part, time, readings, targets, applied, lines < 0, lines + 2)

    def _model(self, run: printer.Reports) -> Model:
        firmware, gains = self.firmware, (self.current[0], self.current[1], self.current[2])
        settings, high = firmware.law, firmware.full
        if firmware.target == "marlin":
            named = law_of(firmware.name, [firmware.about], 0, self.part).settings
            settings = settings | named | marlin_signs.band_settings(run)
            high = marlin_signs.upper_limit(run)
        machine = Machine(
            target=firmware.target,
            period=firmware.period,
            limits=(0.0, high),
            gains=gains,
            settings=settings,
        )
        record = printer.record_of(f"a heat-up of {self.part}", run, machine)
        if not is_heat_up(record):
            raise DeadEnd(f"{self.part} hardly warmed under its own gains. Check them.")
        return summarise(estimate([record], Request()))
