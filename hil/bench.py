"""Journaled experiments: each is recorded, retried if interrupted, and replayed on resuming."""

from collections.abc import Callable
from dataclasses import replace

import msgspec
import numpy as np

from firmware_bridge.errors import Interrupted, RigError, Tripped
from firmware_bridge.laws.pid import Gains
from firmware_bridge.link.protocol import Fault
from hil import closed_loop
from hil.expectation import Expectation
from hil.identify import identify
from hil.journal import Journal
from hil.recorder import Recorder
from hil.rig import Rig
from hil.runs import BoardRun, LawData, Plan
from hil.settling import Oscillating, Overshot, gentler, settle
from hil.trial import TrialCandidate, run_trial

ATTEMPTS = 3
BACK_OFFS = 3


class Bench:
    """Runs identifications and trials on a rig, and records each in the journal.

    `good` holds the gains under which the loop settles between trials.
    """

    def __init__(self, rig: Rig, journal: Journal) -> None:
        self.rig, self.journal, self.say = rig, journal, rig.audience.say
        self._recorder = Recorder(journal, BoardRun, rig.board.attended)
        self.good = Gains(*[0.0] * 6)
        self._finished: list[Gains] = []

    def identifies_again(self, is_in_doubt: bool) -> bool:
        """Whether to run another identification experiment: normally, if the model is in doubt.

        A run that resumes follows its journal instead, even if the logs now give a different fit.
        """
        earlier = self._recorder.earlier
        return earlier[0].gains is None if earlier else is_in_doubt

    def identify(
        self,
        signal: str,
        amplitude: float | None,
        duration: float | None,
        hold: int | None = None,
        gains: Gains | None = None,
    ) -> BoardRun:
        """Run and journal one identification: in open loop, or with `gains` in closed loop."""

        def run(number: int) -> BoardRun:
            if gains:
                series, aimed = closed_loop.identify(self.rig, gains, amplitude, duration, hold)
            else:
                series, aimed = identify(self.rig, signal, amplitude, duration, hold), np.empty(0)
            samples = series.readings.tolist(), series.outputs.tolist()
            return BoardRun(number, None, "finished", "", *samples, aimed.tolist())

        outcome = self._recorded(None, run)
        self.rig.close()
        return outcome

    def trial(
        self, candidate: TrialCandidate, expected: Expectation, plan: Callable[[float], Plan]
    ) -> BoardRun:
        """Settle the loop, then run and journal one trial of a candidate.

        `plan` sizes the trial, given the controller output that holds the setpoint. If the loop
        oscillates while settling, the settling gains are reduced and it is tried again.
        """
        gains = candidate.gains

        def run(number: int) -> BoardRun:
            for _ in range(BACK_OFFS):
                try:
                    # Gentler gains than the model's are slower to settle.
                    slower = max(abs(gains.ki / self.good.ki), 1)
                    patient = replace(expected, settling=slower * expected.settling)
                    rest = settle(self.rig, self.good, patient)
                except (Oscillating, Tripped) as error:
                    if isinstance(error, Tripped) and error.fault != Fault.OUT_OF_RANGE:
                        raise
                    failed, self.good = self.good, gentler(self.good)
                    self.say(f"{error} Settling with a third of the gains.")
                    if isinstance(error, Tripped):
                        self.rig.arm()
                    if gains == failed and not isinstance(error, Overshot):
                        return BoardRun(number, gains, "stopped", "the loop would not settle")
                    continue
                sized = plan(float(np.mean(rest.outputs)))
                # Gains on their first trial cannot also be the refuge from it.
                untried = gains == self.good and gains not in self._finished
                refuge = gentler(gains) if untried else self.good
                outcome = run_trial(self.rig, number, candidate, refuge, rest, sized, expected)
                if not self.rig.board.running:
                    self.rig.arm()
                return outcome
            raise RigError("The loop swings even at a tenth of the gains. Identify the rig again.")

        replayed = bool(self._recorder.earlier)
        with self.rig.board.in_hand():
            outcome = self._recorded(gains, run, candidate.law_data)
        if replayed and outcome.plan is None:
            self.good = gentler(self.good)
        if outcome.status == "finished" and outcome.gains and outcome.law_data is None:
            self._finished.append(outcome.gains)
        return outcome

    def _recorded(
        self,
        gains: Gains | None,
        run: Callable[[int], BoardRun],
        law_data: LawData | None = None,
    ) -> BoardRun:
        """Replay the next run from the journal, or else run it, again if it is interrupted."""
        attempts = 0

        def attempt(number: int) -> BoardRun:
            nonlocal attempts
            attempts += 1
            return msgspec.structs.replace(run(number), law_data=law_data)

        def broken(number: int, reason: str) -> BoardRun:
            self.rig.close()
            series = self.rig.series()
            sound = np.isfinite(series.readings)
            samples = series.readings[sound].tolist(), series.outputs[sound].tolist()
            return BoardRun(number, gains, "broken", reason, *samples)

        def retries(error: BaseException) -> bool:
            if not isinstance(error, Interrupted) or attempts == ATTEMPTS:
                return False
            self.say(f"{error} Trying again.")
            self.rig.arm()
            return True

        replayed = self._recorder.replay(is_trial=gains is not None)
        return replayed or self._recorder.record(attempt, broken, retries, gains, law_data)
