"""What every firmware with a loop of its own offers an experiment."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from firmware_bridge.errors import RigError
from firmware_bridge.link.ports import Clock

Value = tuple[float, ...]
"""The value of a firmware setting. The three gains are one setting, in the firmware's own units."""

TIMEOUT_S = 20.0
"""The timeout, in seconds, to which a firmware's dead man's switch is set."""

KEEP_ALIVE_S = 4.0


class Row(NamedTuple):
    """One report from a firmware's loop. `drive` is NaN where the firmware does not report it."""

    time: float
    reading: float
    drive: float
    target: float


class Firmware(ABC):
    """A link to firmware that runs its own loop.

    Greeting it changes nothing. Every change goes through `put`, `aim` or `off`.

    `unguarded` says why it has no dead man's switch, if it has none. Else that is the setting
    "timeout". `target` names its law, and `part` the heater or the motor. Once it has `halted`,
    its drive is off, and it takes nothing until a restart.
    """

    name: str
    target: str
    part: str
    settings: tuple[str, ...]
    unguarded: str | None = None
    takes_gains = True
    how_to_paste = "Paste the export into its configuration, restart it"
    """How the user installs gains that cannot be sent to the running firmware."""
    halted = False

    def __init__(self, port: Clock) -> None:
        self.port = port

    def console(self) -> dict[str, Value]:
        """Settings that must be made before any other can be read."""
        return {}

    def refuse_if_working(self) -> None:  # noqa: B027
        """Raise if the machine is at work, such as a print, that even switching off would spoil."""

    def refuse_if_on(self) -> None:  # noqa: B027
        """Raise if someone else has switched a drive on."""

    @abstractmethod
    def get(self, name: str) -> Value:
        """Read a setting. Where the firmware cannot report it, give its value after a restart."""

    @abstractmethod
    def _set(self, name: str, value: Value) -> Value:
        """Write a setting, and return the value that the firmware then holds."""

    def put(self, name: str, value: Value) -> None:
        if not self.same(held := self._set(name, value), value):
            raise RigError(
                f"{self.name} did not take the {name} {_text(value)}: it has {_text(held)}. Check "
                "the cable, and that nothing else is talking to it."
            )

    def same(self, one: Value, other: Value) -> bool:
        """Whether two values of a setting are equal, to the precision of the firmware's replies."""
        return all(abs(a - b) <= 2e-6 * (abs(b) + 0.1) for a, b in zip(one, other, strict=True))

    @abstractmethod
    def aim(self, target: float) -> None:
        """Set the loop's target. Later rows show whether the firmware took it."""

    @abstractmethod
    def rows(self) -> list[Row]:
        """Return the new reports, after a short wait.

        Calling it keeps the dead man's switch from firing.
        """

    @abstractmethod
    def off(self) -> str | None:
        """Switch the drive off. It raises unless the firmware confirms that.

        Returns a warning for the user if that took more than the usual command.
        """


class PrinterFirmware(Firmware):
    """A link to one heater of a 3D printer.

    The drive runs from 0 to `full`, and takes effect `latency` rows after it is reported.

    `law` holds its law's settings. If it `keeps_integral`, new gains inherit the old ones' sum.
    `about` is what it says of its own name and version, where its law depends on that.
    """

    settings = "timeout", "gains"
    full: float
    period: float
    law: dict[str, float]
    about = ""
    latency = 0
    keeps_integral = False

    def check_target(self, target: float) -> None:
        """Raise if the firmware cannot take this target temperature."""


def _text(value: Value) -> str:
    return " ".join(f"{each:g}" for each in value)
