"""Any single-loop law on the rig. A PID settles the loop, and the law takes over for the trial."""

from dataclasses import dataclass
from typing import Any, ClassVar

from msgspec.structs import replace

from firmware_bridge.errors import DeadEnd
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw, Recording
from firmware_bridge.laws.pid import Gains
from firmware_bridge.link.board import Board
from firmware_bridge.link.hosted import HostedBoard
from firmware_bridge.link.program import Program
from firmware_bridge.link.protocol import PIECE, RULES_SLOT
from firmware_bridge.messages import option
from hil.rig import Rig
from hil.runs import LawData
from hil.trial import TrialCandidate
from tuner.designs.base.lookup import baseline, structure_of
from tuner.designs.evaluation.goals import PROFILE, goal_of
from tuner.designs.solving.solve import solve
from tuner.errors import InputError
from tuner.notices import note
from tuner.results.design import Design
from tuner.results.trials import RigResult
from tuner.rigs.procedures import guided
from tuner.rigs.procedures.procedure import Procedure
from tuner.rigs.procedures.refit import task_on
from tuner.rigs.procedures.session import Session
from tuner.rigs.procedures.start import carried


class Stepped(ControlLaw):
    """A law adapted to a step trial, with its readings and setpoints relative to `origin`.

    A law that follows a motion profile gets each step smoothed by two lags of 1/`rate` seconds,
    with the velocity and acceleration of that path. `own_settings` are the law's settings after the
    period and the limits, such as a schedule's levels.
    """

    shared = (*ControlLaw.shared, "origin", "rate")

    def __init__(self, law: Recording, rate: float, own_settings: Floats = ()) -> None:
        self._own_settings = own_settings
        self._law, self.parameters, self.origin, self.rate = law, law.parameters, 0.0, rate

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        fixed = self.period, self.low, self.high, self._own_settings, p
        own = self._law.start(fixed, measured + self.origin, output)
        return (measured, 0.0, *own) if self._law.setpoints == 3 else own

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        wanted: Floats = (setpoint + self.origin,)
        moved: Floats = ()
        if self._law.setpoints == 3:
            (value, velocity), state, h = state[:2], state[2:], self.period
            acceleration = self.rate * (self.rate * (setpoint - value) - 2 * velocity)
            moved = value + h * (velocity + h / 2 * acceleration), velocity + h * acceleration
            wanted = moved[0] + self.origin, moved[1], acceleration
        fixed = self.period, self.low, self.high, self._own_settings, p
        output, *own = self._law.step(fixed, state, wanted, measured + self.origin)
        return output, (moved, own)


@dataclass(frozen=True, kw_only=True)
class Values(TrialCandidate):
    """A trial candidate that runs a law other than the PID, with its parameters' `values`."""

    values: list[float]
    law: Any
    title: str

    noun: ClassVar = "values"
    is_linear: ClassVar = False

    @property
    def law_data(self) -> list[float]:
        return self.values

    @property
    def key(self) -> Floats:
        return tuple(self.values)

    def load(self, rig: Rig) -> int:
        rig.board.load_rules(Program.of(*self.twin(rig.law, 0.0)))
        return RULES_SLOT

    def twin(self, pid: ControlLaw, setpoint: float) -> tuple[ControlLaw, Floats]:
        rate = min(self.law.rate, 0.2 / pid.period)
        return self.law.at(pid.period, pid.low, pid.high).having(
            origin=setpoint, rate=rate
        ), self.key

    def __str__(self) -> str:
        return self.title


class LawOnRig(Procedure):
    """Tries and refines a design whose controller is not built on the PID."""

    @classmethod
    def for_design(cls, design: Design) -> "LawOnRig":
        """Return the procedure for a design: its structure's own subclass of this, or this."""
        return cls.class_for(structure_of(design))(design)

    def __init__(self, design: Design) -> None:
        super().__init__(structure_of(design))
        self._design = design
        law, title = design.law, self.structure.title
        assert law
        signals = law.measurements, law.outputs, law.delay_lines
        if signals != (1, 1, ()) or law.setpoints not in (1, 3):
            raise InputError(
                "A board's trials have one sensor, one drive and no room for a dead time, and "
                f"{title} needs more. Flash the exported controller.h, or add "
                f"{option('controller', 'pid')}."
            )
        if not self.structure.is_linear:
            self.remedy = "The prediction is on one linear model, which this plant may leave."
        self._law, self._values = self._for_trials(design), baseline(design).values.tolist()
        if not design.own:  # The user's own file may be meant for the host alone.
            self._check_size()

    def _for_trials(self, design: Design) -> ControlLaw:
        own = self.structure.law
        assert design.law
        rate = design.plant.linear().critical_frequency / 10
        law = Stepped(design.law, rate, own.settings[len(ControlLaw.shared) :])
        law.recording  # noqa: B018  Once, for all its copies.
        return law

    def _check_size(self) -> None:
        """Raise PortError unless a board has room for the law as a program."""
        law = self._law.at(self._design.controller.period, -1.0, 1.0)
        Program.of(law, self._values).pieces(PIECE)

    def check_search(self, trials: int, direct: bool) -> None:
        if direct or not (self.structure.is_linear or self._design.own):
            raise InputError(
                f"Trials refit a linear model, which cannot retune {self.structure.title}, and a "
                "direct search moves only a PID. Check it with tuner rig try."
            )
        if trials < 2:
            raise InputError(
                f"A law needs a trial of a PID, and its own. Give {option('trials', 2)} or more."
            )

    def check_board(self, board: Board) -> None:
        board.check_laws()
        if not isinstance(board, HostedBoard):
            self._check_size()

    def candidate(self, design: Design) -> TrialCandidate:
        return self.recalled(design.controller.gains, self._values)

    def recalled(self, gains: Gains, law_data: LawData | None) -> TrialCandidate:
        if not isinstance(law_data, list):
            return TrialCandidate(gains)
        return Values(gains, values=law_data, law=self._law, title=self.structure.title)

    def refine(self, session: Session, seed: int) -> RigResult:
        """Refit the model from trials of a PID, tune the law on it, and try the law once."""
        pid, model, *_ = guided.refine(session, seed, reserved=1)
        assert model
        session.rely_on(pid, pid.controller.gains)
        with session.bench.rig.board.attended():
            asked = self._design.requirements
            more = carried(asked) | {"cost": asked.cost, "profile": asked.profile}
            more["goal"] = None if goal_of(asked) is PROFILE else asked.goal
            more["controller"] = asked.controller if self._design.format == 3 else self.structure
            more["notch"] = "auto" if "notch" in asked.shape else None
            more["feedforward"] = "feedforward" in asked.shape
            design = solve(task_on(session, model, seed, **more))
            own = LawOnRig.for_design(design)
        self._law, self._design = own._law, design
        trial = session.run(pid.controller.gains, own._values)
        if not trial.score:
            raise DeadEnd(
                f"The trial of {trial.candidate} was stopped, as {trial.run.reason}. Try a lower "
                f"{option('ms')}, or {option('controller', 'pid')}."
            )
        scores = [each.score.load_iae for each in session.trials[:-1] if each.score]
        share = f", {trial.score.load_iae / min(scores):.0%} of the best PID's" if scores else ""
        text = f"On the rig its load IAE measured {trial.score.load_iae:.3g}{share}."
        design = replace(design.adding(note("trials", text)), rig_trials=len(session.trials))
        return RigResult(design, model, session.trials, pid)
