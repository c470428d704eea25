"""What tuning and exporting need to know of a firmware's PID."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from firmware_bridge.errors import ExportError
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Gains, parallel_gains
from firmware_bridge.messages import option

Settings = dict[str, float]


class Handover(NamedTuple):
    """A tuned controller with all that an export needs.

    `name` prefixes its symbols, and `notes` become comments.

    `part` is the heater or axis that a log or the user has named, and `setpoint` the target that
    the gains were tuned to reach, by a move of the size `step`. `options` are those that a log
    shows in that part's section of the firmware's configuration. Where the law bounds signals
    within itself, `unbounded` is the same without. Its gains tell which jumps are absurd.
    """

    law: Any
    values: Floats
    safe_output: float
    name: str
    notes: Sequence[str]
    part: str | None = None
    relay_period: float | None = None
    setpoint: float | None = None
    step: float = 0.0
    options: Sequence[str] = ()
    unbounded: ControlLaw | None = None

    @property
    def named_part(self) -> str | None:
        """The heater or axis to export for: `part`, or else a `name` that the user chose."""
        return self.part or (None if self.name == "controller" else self.name)

    @property
    def terms(self) -> Floats:
        """A PID's kp, ki and kd."""
        return Gains(*self.values).terms

    @property
    def reverse(self) -> bool:
        """Whether the controller is reverse-acting, with negative gains.

        Mixed signs raise ExportError. It is for firmware that takes the direction apart from the
        gains.
        """
        if min(self.terms) < 0 < max(self.terms):
            raise ExportError(
                "kp, ki and kd differ in sign, which this firmware cannot express. Tune again, "
                f"or choose another {option('target')}."
            )
        return bool(min(self.terms) < 0)


class Cure(NamedTuple):
    """A change to the firmware, which makes it this target with these further settings.

    `advice` is a template. It gets the gains that are then best, and the predicted `result`.
    """

    advice: str
    target: str
    settings: Settings


@dataclass(frozen=True, kw_only=True)
class Target:
    """A firmware that gains can be tuned for: its control law, its limits and its export.

    A PID's law has the native PID's parameters, in the units of the plant's input.
    """

    law: ControlLaw
    file_name: str
    export: Callable[[Handover], str]

    check: Callable[[float, float, float], None] = lambda period, low, high: None
    """Raises ExportError for a period or limits that this firmware cannot have."""

    check_part: Callable[[str], None] | None = None
    """Raises ExportError for a heater or axis that the firmware lacks.

    None if its export names none.
    """

    takes_safe_output: bool = True
    """False where the firmware decides for itself what a bad reading does to the output."""

    in_celsius: bool = False
    """Whether its gains are per degree Celsius, whatever the log's unit."""

    period: Callable[[float], float] = lambda suggested: suggested
    """Gives the period to use if the user states none, from the one the plant or log suggests."""

    units: Callable[[Any], Floats] = lambda law: (1.0, 1.0, 1.0)
    """Gives the factors that turn a law's kp, ki and kd into the firmware's own numbers."""

    max_gain: float = math.inf
    """The largest gain that the firmware accepts, in its own numbers."""

    filter_time: Callable[[float], float] | None = lambda period: 0.0
    """Gives the firmware's derivative filter time at a period.

    None where tf, b and tt can be tuned.
    """

    latency: int = 0
    """The periods between a reading and its output's taking effect."""

    whole: ControlLaw | None = None
    """The full law, with the nonlinear parts that margins cannot describe, such as a hold.

    Time responses are simulated with it.
    """

    possible_laws: Callable[[float | None, str | None], list[Settings]] = lambda period, part: []
    """Gives the settings of each law that the firmware may have, the usual one first.

    It is for settings that leave the version or the board open. It takes the period, which is None
    unless it was stated, and the heater or axis.
    """

    circumstances: tuple[str, ...] = ()
    """Those settings of a possible law that differ from one run of the same machine to the next."""

    variant: str = ""
    """What tells this law from the firmware's others, as a phrase."""

    narrowing: str = ""
    """How the user can rule out some of the possible laws."""

    configured: "Callable[..., Target] | None" = None
    """Builds the target for the same firmware under other settings, which it takes by name."""

    compensation: tuple[str, ...] = ()
    """Those settings that the tuning chooses. They are its result, and not the firmware's."""

    pasted: bool = False
    """Whether its export is a few settings, which the terminal shows too."""

    heats_with_noise: bool = False
    """Whether noise overheats the motors, so that only the gains in use show a safe noise gain."""

    signed: bool = True
    """False where the firmware's own gains are never negative, and direction is set apart."""

    assumes: str = ""
    """A setting that the export makes, and that a user's own firmware may lack."""

    cures: Callable[[float], Sequence[Cure]] = lambda overshoot: ()
    """Gives firmware changes to suggest where no gains make the move arrive well.

    It takes the least overshoot reached so far.
    """

    bias: str = "Start it with {name}_start(&pid, {output:g})."
    """A template for advice on giving a controller without an integral its steady output."""

    cautions: Callable[[Handover], list[str]] = lambda handover: []
    """Gives warnings of where the firmware will depart from its simulated law, with these gains.

    It raises ExportError if the departure is too large.
    """

    def from_own_gains(self, own: Floats, law: ControlLaw) -> Gains:
        """Convert the firmware's own kp, ki and kd to `Gains`, with the usual native filter."""
        kp, ki, kd = (gain / unit for gain, unit in zip(own, self.units(law), strict=True))
        return parallel_gains((kp, kp / ki if ki else math.inf, kd / kp, 1.0), law.period)

    def as_run(self, gains: Gains, period: float) -> Gains:
        """The gains with the firmware's derivative filter and setpoint weight, if it fixes them."""
        return gains._replace(tf=self.filter_time(period), b=1.0) if self.filter_time else gains


def whole_milliseconds(suggested: float) -> float:
    return max(round(1000 * suggested), 1) / 1000


def check_milliseconds(firmware: str, period: float) -> None:
    if not math.isclose(period, nearest := whole_milliseconds(period), rel_tol=1e-6):
        raise ExportError(
            f"{firmware} counts whole milliseconds, so it cannot have a period of {period:g} s. "
            f"Tune with {option('period', nearest)}."
        )
