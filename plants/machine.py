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
    """What a firmware's own log says of its controller. A field is None or empty if it does not.

    Attributes
    ----------
    target : str
        The name of the firmware's control law, as an export target.
    part : str
        The heater or the axis.
    period : float
        The control period, in seconds.
    limits : (float, float)
        The drive's range, in the units of the logged input.
    gains : (float, float, float)
        kp, ki and kd, as the firmware writes them.
    settings : dict
        The law's other settings, such as Klipper's smooth_time.
    setpoint, tolerance : float
        Where the output was sent, and how close to that counts as there.
    is_heater : bool
        Whether the plant is a heater.
    mechanisms : tuple of str
        The keys of `MECHANISMS` that a robot's tests may be of.
    start : float
        Where the move to tune for starts, if not at the first reading.
    vibrates : bool
        Whether vibration would bias a direct fit, so that the setpoint serves as the instrument.
    max_output : float
        The reading at which the firmware shuts down.
    relay_period : float
        The window in seconds over which an on/off drive is time-proportioned, unless the log or the
        user gives another.
    constants : dict
        Under model predictive control, the firmware's model of the heater, in place of `gains`.
    options : tuple of str
        The names in the heater's section of the firmware's configuration.
    laws : tuple of dict
        Where `settings` leave the law open, each way to complete them that the logged drive allows,
        the likeliest first.
    gains_ran : bool
        False for gains that were set only after the logged rows.
    fault : str
        A failure that the firmware reported, and after which the log shows no recovery.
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
