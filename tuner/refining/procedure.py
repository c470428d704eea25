"""How a kind of controller is tried and refined on a rig. This is the PID's way."""

from typing import Any

from firmware_bridge.laws.pid import Gains
from firmware_bridge.link.board import Board
from hil.trial import Candidate
from tuner.refining import guided
from tuner.refining.session import Refined, Session
from tuner.results.design import Design


class Procedure:
    remedy = "Use tuner rig tune, which refits the model."
    """For a trial that is not as predicted."""

    def check_trial(self, design: Design) -> None:
        """Raise, before any port is opened, unless this design can be tried."""

    def check_search(self, trials: int, direct: bool) -> None:
        """Likewise, unless so many trials can refine it."""

    def check_board(self, board: Board) -> None:
        """Likewise, unless the board's sketch can run it."""

    def candidate(self, design: Design) -> Candidate:
        return Candidate(design.controller.gains)

    def recalled(self, gains: Gains, rules: Any) -> Candidate:
        """From what the journal keeps of one."""
        return Candidate(gains)

    def refine(self, session: Session, seed: int) -> Refined:
        return guided.refine(session, seed)
