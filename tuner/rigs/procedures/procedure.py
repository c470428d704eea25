"""How a kind of controller is tried and refined on a rig. This is the PID's way."""

from firmware_bridge.laws.pid import Gains
from firmware_bridge.link.board import Board
from hil.runs import LawData
from hil.trial import TrialCandidate
from tuner.results.design import Design
from tuner.results.trials import RigResult
from tuner.rigs.procedures import guided
from tuner.rigs.procedures.session import Session


class Procedure:
    remedy = "Use tuner rig tune, which refits the model."
    """The advice to give when a trial differs from its prediction."""

    def check_trial(self, design: Design) -> None:
        """Raise, before any port is opened, unless this design can be tried."""

    def check_search(self, trials: int, direct: bool) -> None:
        """Raise unless this many trials can refine the design, in a `direct` or guided search."""

    def check_board(self, board: Board) -> None:
        """Raise unless the board's sketch can run this kind of controller."""

    def candidate(self, design: Design) -> TrialCandidate:
        return TrialCandidate(design.controller.gains)

    def recalled(self, gains: Gains, law_data: LawData | None) -> TrialCandidate:
        """Rebuild a candidate from the gains and law data that the journal keeps of it."""
        return TrialCandidate(gains)

    def refine(self, session: Session, seed: int) -> RigResult:
        return guided.refine(session, seed)
