"""What a firmware's own file says of the machine, beyond its rows."""

from msgspec import Struct

MECHANISMS = {
    "simple-motor": "position",
    "elevator": "position",
    "arm": "position",
    "flywheel": "speed",
}
"""The catalog's plants that have WPILib's constants, and what is measured of each."""


class Machine(Struct, frozen=True):
    """None where the file does not say. `limits` are in the units of the logged input.

    `target` names the firmware's law, and `gains` are kp, ki and kd as it writes them. `settings`
    are that law's others, such as Klipper's smooth_time. `part` is the heater or the axis.
    `setpoint` is where the output was sent, and `tolerance` how close counts as there.
    `mechanisms` are those that a robot's tests may be of. The move that matters is from `start`,
    if not from the first reading. One that `vibrates` is fitted through its setpoint alone.
    The firmware shuts down at `max_output`. A drive that is only on or off is time-proportioned
    over `relay_period`, unless the log or the user gives another window. A heater under model
    predictive control has no `gains`, but the `constants` of the firmware's model of it.
    `options` are the names in the heater's section of the firmware's configuration. Where the
    `settings` leave its law open, `laws` complete them in each way that the logged drive allows,
    the likeliest first.
    `gains_ran` is False for gains that were set only after the logged rows. `fault` tells of a
    failure that the firmware found, and after which the log shows no recovery.
    """

    target: str | None = None
    part: str | None = None
    period: float | None = None
    limits: tuple[float, float] | None = None
    gains: tuple[float, float, float] | None = None
    settings: dict[str, float] = {}
    setpoint: float | None = None
    tolerance: float | None = None
    is_heater: bool = False
    mechanisms: tuple[str, ...] = ()
    start: float | None = None
    vibrates: bool = False
    max_output: float | None = None
    relay_period: float | None = None
    constants: dict[str, float] = {}
    options: tuple[str, ...] = ()
    laws: tuple[dict[str, float], ...] = ()
    gains_ran: bool = True
    fault: str | None = None

    def has_gains_of(self, other: "Machine") -> bool:
        """Whether the two run the same gains, or the same constants."""
        return (self.gains, self.constants) == (other.gains, other.constants)
