"""The user's own rig, as a class."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from firmware_bridge.errors import RigError
from firmware_bridge.link.hosted import HostedBoard
from firmware_bridge.link.protocol import open_identity


class CustomRig(ABC):
    """Subclass it with `read` and `drive`, and give an instance to `tuner.connect`.

    The loop and its guards then run in this process, perhaps on another thread. A simulation
    also defines `now` and `wait`, and so runs as fast as it can.
    """

    name = "your rig"
    safe_output = 0.0

    @abstractmethod
    def read(self) -> float:
        """The sensor's reading now."""

    @abstractmethod
    def drive(self, output: float) -> None:
        """Apply this output, and hold it."""

    def now(self) -> float:
        """The time on the rig's clock, in seconds."""
        return time.monotonic()

    def wait(self, seconds: float) -> None:
        time.sleep(min(seconds, 0.02))

    @property
    def real_time(self) -> bool:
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
