"""The user's own rig, as a class."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from firmware_bridge.errors import RigError
from firmware_bridge.link.hosted import HostedBoard
from firmware_bridge.link.protocol import open_identity


class CustomRig(ABC):
    """Your own rig: subclass it with `read` and `drive`, and give an instance to `tuner.connect`.

    The loop and its guards then run in this process, perhaps on another thread. A simulation
    also defines `now` and `wait`, and so runs as fast as it can.

    Attributes
    ----------
    name : str
        What messages and reports call the rig.
    safe_output : float
        The output that leaves the rig safe, in the units of `drive`. It is applied whenever a run
        ends, even by an error.

    Notes
    -----
    An exception in `read`, `drive` or `wait` ends the run with a `tuner.RigError`. If the process
    is killed, nothing applies the safe output: give a real rig a timeout of its own.
    """

    name = "your rig"
    safe_output = 0.0

    @abstractmethod
    def read(self) -> float:
        """Read the sensor. It is called once in each period of the loop.

        Returns
        -------
        float
            The reading now, in the units of the setpoint and the safe range.
        """

    @abstractmethod
    def drive(self, output: float) -> None:
        """Apply an output, and hold it until the next call.

        Parameters
        ----------
        output : float
            The controller's output, in the units of the connection's `limits`, or `safe_output`.
        """

    def now(self) -> float:
        """Read the rig's clock. Only a simulation overrides this.

        Returns
        -------
        float
            The time in seconds, from any origin. It must never go backwards.
        """
        return time.monotonic()

    def wait(self, seconds: float) -> None:
        """Let time pass. A simulation overrides this to advance its plant and its clock.

        Parameters
        ----------
        seconds : float
            The time until the next sample is due. It may return sooner, and is then called again.
        """
        time.sleep(min(seconds, 0.02))

    @property
    def real_time(self) -> bool:
        """Whether the rig runs by the real clock, as it does unless `wait` is overridden."""
        return type(self).wait is CustomRig.wait


class CustomBoard(HostedBoard):
    def __init__(self, rig: CustomRig) -> None:
        super().__init__(rig)
        self._rig = rig
        self.identity = open_identity(None)._replace(safe_output=float(rig.safe_output))
        if rig.real_time:
            self.warnings.append(
                f"This process runs the loop and every guard of {rig.name}. If it is killed, the "
                "output stays as it is, unless the rig has a timeout of its own."
            )

    def _read(self) -> float:
        return self._calling("read", lambda: float(self._rig.read()))

    def _drive(self, output: float) -> float:
        self._calling("drive", lambda: self._rig.drive(output))
        return output

    def _rest(self) -> None:
        self._drive(self.identity.safe_output)

    def _wait(self, seconds: float) -> None:
        self._calling("wait", lambda: self._rig.wait(seconds))

    def _calling(self, method: str, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except Exception as error:
            raise RigError(f"{type(self._rig).__name__}.{method} raised {error!r}.") from error
