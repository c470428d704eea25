"""Identifying and tuning a motor under SimpleFOC, to follow small steps and to reject loads."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.signal import lsim

from firmware_bridge.link.stock.firmware import Value
from firmware_bridge.link.stock.simplefoc import MODES, SimpleFoc
from firmware_bridge.messages import option
from hil.runs import StockRun
from hil.stock.custody import Custody
from hil.stock.stepping import Stepping
from plants.machine import Machine
from plants.record import Record
from tuner.designs.evaluation.goals import BALANCED, SETPOINT
from tuner.designs.tune import tune
from tuner.errors import InputError, one_of
from tuner.models.engine import estimate
from tuner.models.families.servo import ServoFamily, mean_step, servo_proposal, stepped_response
from tuner.models.request import Request
from tuner.models.summary.model import summarise
from tuner.options.rigs import LOOPS
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.rigs.jobs.job import MOST_ROUNDS, knows_enough
from tuner.rigs.jobs.stock import StockJob, StockTrial
from tuner.rigs.procedures.planning import ROOM_SHARE
from tuner.rigs.request import RigRequest, Setup

DRIVE_SHARE = 0.3
"""The share of the drive's limit by which a setpoint step may make the output jump."""

AGREEMENT = 0.15
"""A trial agrees with its prediction if they differ by less than this share of the step."""


class MotorJob(StockJob):
    """The job on a motor's velocity or angle loop, whose trial is a series of small steps."""

    firmware: SimpleFoc
    pools_runs = True
    response_label = "mean step"

    @classmethod
    def check_setup(cls, setup: Setup) -> None:
        one_of("loop", setup.loop or LOOPS[0], LOOPS)
        if setup.period is not None:
            raise InputError(
                f"SimpleFOC's period is measured in each run. Leave {option('period')} out."
            )

    def __init__(self, custody: Custody[SimpleFoc], setup: Setup, request: RigRequest) -> None:
        super().__init__(custody, setup, request)
        get = self.firmware.get
        own = next((loop for loop, mode in MODES.items() if (mode,) == get("mode")), None)
        if not (loop := setup.loop or own):
            raise InputError(
                "The sketch runs neither a velocity loop nor an angle loop over one. If the "
                f"motor has a sensor, name the {option('loop')} to tune."
            )
        self.part, self._is_angle = loop, loop == "angle"
        self.current = tuple(request.current or get(f"{loop} gains"))
        self._inner = get("velocity gains") if self._is_angle else None
        self._filters, self._ramp = get("filters"), get("ramps")[0]
        self._limits = [limit if limit > 0 else math.inf for limit in get("limits")[:2]]
        if min(self.current[0], (self._inner or self.current)[0]) <= 0:
            raise InputError(
                f"The loop's P is not above 0. Set gains that work, or give {option('current')}."
            )
        if math.isinf(self._limits[self._is_angle]):
            raise InputError(f"The {loop} loop has no limit. Set one in the sketch.")
        if not (self._is_angle or self.setpoint):
            raise InputError(
                f"At rest, friction hides the motor. Give its usual speed as {option('setpoint')}."
            )

    def identify(self) -> tuple[Model, list[StockRun]]:
        """Run step experiments until the model is certain enough. Returns it, and the runs.

        After the first, each run steps at about the loop's crossover frequency.
        """
        runs, dwell = list[StockRun](), None
        for _ in range(1 + MOST_ROUNDS):
            runs.append(run := self._run(False, self.current, dwell))
            if run.status != "finished":
                raise InputError(
                    f"Under the gains in use the run was stopped, as {run.reason}. Give gentler "
                    f"ones as {option('current')}, or a wider {option('safe_range')}."
                )
            model = self.fit(runs)
            if knows_enough(model) or not model.uncertainty:
                break
            dwell = max(0.5 / model.uncertainty.frequency, 10 * (run.time[1] - run.time[0]))
        return model, runs

    def fit(self, runs: list[StockRun]) -> Model:
        period = float(f"{runs[-1].period:.3g}")
        family = ServoFamily(self._filters, self._inner, period)
        records = [self._record(run) for run in runs]
        proposal = servo_proposal(family, self._machine(self.current, period))
        return summarise(estimate(records, Request(), proposal))

    def tune(self, model: Model, asked: Mapping[str, Any]) -> Design:
        """Tune on the model, for a step that the drive can follow.

        By default the controller has the terms now in use, and a velocity loop always an integral.
        """
        _, ki, kd = self.current
        terms = "pi" if ki or not self._is_angle else "p"
        if kd:
            terms += "d"
        usual = {"controller": terms, "goal": (BALANCED if "i" in terms else SETPOINT).name}
        step = abs(self._size(self.current)) / 10
        more = {"step": step, "seed": self.request.seed, "progress": self.audience.progress}
        return tune(model, force=self.request.force, **{**usual, **asked, **more})

    def measure(self, design: Design, gains: Value | None = None) -> StockTrial:
        run = self._run(True, gains or self.gains_of(design), None)
        if run.status != "finished":
            return StockTrial(run=run)
        record = self._record(run)
        series = record.output, stepped_response(design.plant.linear(), record)
        measured, predicted = (1 + mean_step(record, each - record.input) for each in series)
        ours, theirs = (
            {
                "setpoint_iae": record.step * float(np.abs(1 - each).sum()),
                "overshoot_percent": 100 * max(float(each.max()) - 1, 0.0),
            }
            for each in (measured, predicted)
        )
        curves = record.step * np.arange(len(measured)), measured, predicted
        agrees = bool(np.abs(measured - predicted).max() < AGREEMENT)
        return StockTrial(run=run, measured=ours, predicted=theirs, agrees=agrees, curves=curves)

    def _run(self, is_trial: bool, gains: Value, dwell: float | None) -> StockRun:
        kept = "holds its last angle" if self._is_angle else "keeps turning at its last speed"
        self.custody.ask(
            self.setup.consent, f"the motor {kept}. Between runs it is disabled, and holds no load."
        )
        stepping = Stepping(
            self.custody, self.part, self.setup.safe_range, self.setpoint, self._size(gains)
        )
        return stepping.run(is_trial, gains, dwell, self.request.duration)

    def _size(self, gains: Value) -> float:
        """The signed size of a setpoint step: the user's amplitude, if there is one.

        Otherwise it is small enough that nothing saturates, and that a velocity does not cross
        zero.
        """
        setpoint, (low, high) = self.setpoint, self.setup.safe_range
        if self.request.amplitude:
            if not low < setpoint + self.request.amplitude < high:
                raise InputError(
                    f"{option('amplitude')} from {option('setpoint')} leads out of "
                    f"{option('safe_range')}."
                )
            return self.request.amplitude
        jump = min(DRIVE_SHARE * self._limits[0], self._ramp / 1000 if self._ramp > 0 else math.inf)
        if self._inner:
            linear = min(jump / self._inner[0], 2 * DRIVE_SHARE * self._limits[1]) / gains[0]
            way = 1.0 if high - setpoint >= setpoint - low else -1.0
        else:
            linear, way = min(jump / gains[0], abs(setpoint) / 3), -math.copysign(1, setpoint)
        room = min(
            abs((high if way > 0 else low) - setpoint), 3 * min(high - setpoint, setpoint - low)
        )
        return way * min(linear, ROOM_SHARE * room)

    def _machine(self, gains: Value, period: float) -> Machine:
        limit = self._limits[self._is_angle]
        return Machine(
            "simplefoc", self.part, period, (-limit, limit), (gains[0], gains[1], gains[2])
        )

    def _record(self, run: StockRun) -> Record:
        """Turn a run into a record for fitting, from the target to the reading that the law sees.

        The monitor shows the angle before its filter, so the filter is applied here.
        """
        time, seen = np.array(run.time), np.array(run.readings)
        if self._is_angle and (lag := self._filters[1]) > 0:
            seen = seen[0] + lsim(([1.0], [lag, 1.0]), seen - seen[0], time)[1]
        return Record(
            time=time,
            input=np.array(run.setpoints),
            output=seen,
            lines=np.arange(len(time)) + 2,
            step=float(time[1] - time[0]),
            machine=self._machine(run.gains, run.period),
            source=f"{'trial' if run.is_trial else 'steps'} {run.number}",
            labels=("target", self.part),
        )
