"""How a kind of controller is tried and refined on a rig. The default suits a PID."""

from firmware_bridge.link.board import Board
from tuner.results.design import Design
from tuner.results.trials import RigResult
from tuner.rigs.procedures import guided
from tuner.rigs.procedures.on_rig import OnRig
from tuner.rigs.procedures.session import Session


class Procedure(OnRig):
    """Checks what a rig is asked to do with a structure, and refines its design by trials."""

    remedy = "Use tuner rig tune, which refits the model."
    """The advice to give when a trial differs from its prediction."""

    def check_trial(self, design: Design) -> None:
        """Raise, before any port is opened, unless this design can be tried."""

    def check_search(self, trials: int, direct: bool) -> None:
        """Raise unless this many trials can refine the design, in a `direct` or guided search."""

    def check_board(self, board: Board) -> None:
        """Raise unless the board's sketch can run this kind of controller."""

    def refine(self, session: Session, seed: int) -> RigResult:
        return guided.refine(session, seed)
