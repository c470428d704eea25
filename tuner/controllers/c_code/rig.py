"""The user's code in a trial, on a rig whose loop the host runs."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.c_code.worker import Worker
from firmware_bridge.errors import LawError, PortError, RigError
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Gains
from firmware_bridge.link.board import Board
from firmware_bridge.link.hosted import HostedBoard
from firmware_bridge.link.protocol import RULES_SLOT
from hil.rig import Rig
from hil.runs import LawData
from hil.trial import TrialCandidate
from plants.dynamics import Dynamics
from tuner.controllers.c_code.law import Command, CompiledLaw, CompiledLoop
from tuner.controllers.c_code.structure import CodeStructure
from tuner.designs.base.lookup import baseline
from tuner.results.design import Design
from tuner.rigs.procedures.any_law import LawOnRig, Values


class HostedCode:
    """The user's code as the host's loop calls it, in place of a `Program`.

    To take over without a bump, it is first run in on the model, at the rig's reading and output.
    """

    def __init__(self, law: CompiledLaw, plant: Dynamics, values: list[float]) -> None:
        self._law, self._plant, self._values = law, plant, np.array([values])
        # A trial's code keeps its state from step to step, so it has a process of its own.
        self._worker: Worker = law.code.new_worker(self._loop(0.0, 0.0).stepper)
        self.start(0.0, (law.low + law.high) / 2)  # The process must not start within a period.

    def start(self, reading: float, output: float) -> Floats:
        self._ask(self._loop(reading, output), Command.TAKE_OVER, output)
        self._running = self._loop(0.0, output)
        return ()

    def step(self, state: Floats, setpoint: float, reading: float) -> Floats:
        return (self._ask(self._running, Command.STEP, 0.0, [setpoint, reading]),)

    def _loop(self, origin: float, output: float) -> CompiledLoop:
        stepper = self._plant.stepper(self._plant.under(output), self._law.period, 0.0)
        return CompiledLoop(self._law.having(origin=origin), *stepper)

    def _ask(self, loop: CompiledLoop, command: Command, output: float, *own: list[float]) -> float:
        try:
            failed, found = self._worker.ask(loop.request(command, self._values, output, own), 2)
        except LawError as error:  # As a RigError, it puts the output at its safe value.
            raise RigError(f"The trial was stopped. {error}") from None
        return np.nan if failed else float(found)


@dataclass(frozen=True, kw_only=True)
class CodeValues(Values):
    """A trial candidate that runs the user's code, which is run in on `plant`."""

    plant: Dynamics

    def load(self, rig: Rig) -> int:
        assert isinstance(rig.board, HostedBoard)
        law = self.twin(rig.law, 0.0)[0]
        with rig.board.attended():
            hosted = HostedCode(law, self.plant, self.values)
        rig.board.load_rules(hosted)
        return RULES_SLOT

    def twin(self, pid: ControlLaw, setpoint: float) -> tuple[CompiledLaw, Floats]:
        return self.law.at(pid.period, pid.low, pid.high).having(origin=setpoint), self.key


class CodeOnRig(LawOnRig, of=CodeStructure):
    def check_board(self, board: Board) -> None:
        if not isinstance(board, HostedBoard):
            raise PortError(
                f"{self.structure.title} runs on this computer, so it needs a rig whose loop the "
                "host runs: a TCLab or a CustomRig. Or flash it, log a step, and give that log to "
                "tuner check."
            )

    def recalled(self, gains: Gains, law_data: LawData | None) -> TrialCandidate:
        if not isinstance(law_data, list):
            return TrialCandidate(gains)
        plant = Dynamics(self._design.plant.name, self._design.plant.linear(), {})
        return CodeValues(
            gains, values=law_data, law=self._law, title=self.structure.title, plant=plant
        )

    def _for_trials(self, design: Design) -> ControlLaw:
        """Return the design's law, which is compiled now, before any port is opened."""
        law = baseline(design).problem.law
        assert isinstance(law, CompiledLaw)
        law.code.build()
        return law
