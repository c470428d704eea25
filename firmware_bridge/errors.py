"""The errors of exports, laws and rigs. Each message names the cause and the remedy."""

from firmware_bridge.messages import ExplainedError


class ExportError(ExplainedError, ValueError):
    """The controller cannot be written as asked."""


class LawError(ExplainedError, ValueError):
    """A control law cannot be recorded, or its recording is damaged."""


class PortError(ExplainedError, ValueError):
    """The port cannot be used, or the board behind it cannot do what is asked."""


class RigError(ExplainedError):
    """An experiment had to stop. The board's output is safe, or will be by its own timeout."""


class LinkLost(RigError):
    """The port has gone, or the board has fallen silent."""


class Interrupted(RigError):
    """Samples were lost, or the board restarted or timed out. Trying again may work."""


class Stopped(RigError):
    """The user asked for the run to end."""


class DeadEnd(RigError):
    """The trials are sound, but lead to no gains."""


class Tripped(RigError):
    """One of the board's own guards stopped the run. `fault` names which."""

    def __init__(self, message: str, fault: int) -> None:
        super().__init__(message)
        self.fault = fault
