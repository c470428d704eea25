"""What tuning and exporting need to know of a firmware's PID."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from firmware_bridge.errors import ExportError
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Gains, parallel_gains

Settings = dict[str, float]


class Handover(NamedTuple):
    """What an export states. `name` prefixes its symbols, and `notes` become comments.

    `part` is the heater or axis that a log or the user has named, and `setpoint` the target that
    the gains were tuned to reach, by a move of the size `step`. `options` are those that a log
    shows in that part's section of the firmware's configuration.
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

    @property
    def named_part(self) -> str | None:
        """The `part`. Only where there is none does a `name` of the user's stand in for it."""
        return self.part or (None if self.name == "controller" else self.name)

    @property
    def terms(self) -> Floats:
        """A PID's kp, ki and kd."""
        return Gains(*self.values).terms

    @property
    def reverse(self) -> bool:
        """Whether the gains are negative, for firmware that takes their direction apart."""
        if min(self.terms) < 0 < max(self.terms):
            raise ExportError(
                "kp, ki and kd differ in sign, which this firmware cannot express. Tune again, or "
                "choose another --target."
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
    """A PID's law has the native PID's parameters, in the units of the plant's input."""

    law: ControlLaw
    file_name: str
    export: Callable[[Handover], str]

    check: Callable[[float, float, float], None] = lambda period, low, high: None
    """Raises ExportError for a period or limits that this firmware cannot have."""

    check_part: Callable[[str], None] | None = None
    """Raises ExportError for a heater or axis that it lacks. None if its export names no part."""

    takes_safe_output: bool = True
    """False where the firmware decides for itself what a bad reading does to the output."""

    in_celsius: bool = False
    """Whether its gains are per degree Celsius, whatever the log's unit."""

    period: Callable[[float], float] = lambda suggested: suggested
    """The period to use when the user gives none, and the plant or the log suggests one."""

    units: Callable[[Any], Floats] = lambda law: (1.0, 1.0, 1.0)
    """What turns kp, ki and kd into the firmware's own numbers."""

    max_gain: float = math.inf
    """The most that it takes of any gain, in its own numbers."""

    filter_time: Callable[[float], float] | None = lambda period: 0.0
    """The tf that the firmware has at this period. None where tf, b and tt are ours to choose."""

    latency: int = 0
    """The periods between a reading and its output's taking effect."""

    whole: ControlLaw | None = None
    """The law with all that margins cannot describe, such as a hold. Responses are its."""

    possible_laws: Callable[[float | None, str | None], list[Settings]] = lambda period, part: []
    """Where its settings leave the version or the board open: the further settings of each law
    that it may then have, the usual one first. The period is None unless it was stated."""

    circumstances: tuple[str, ...] = ()
    """Those settings of a possible law that differ from one run of the same machine to the next."""

    variant: str = ""
    """What tells this law from the firmware's others, as a phrase."""

    narrowing: str = ""
    """How the user can rule out some of the possible laws."""

    configured: "Callable[..., Target] | None" = None
    """The same firmware under other settings, which it takes by name."""

    pasted: bool = False
    """Whether its export is a few settings, which the terminal shows too."""

    heats_with_noise: bool = False
    """Whether noise burns its motors, so that only the gains in use vouch for a noise gain."""

    signed: bool = True
    """False where the firmware's own gains are never negative, and direction is set apart."""

    assumes: str = ""
    """A setting that the export makes, and that a user's own firmware may lack."""

    cures: Callable[[float], Sequence[Cure]] = lambda overshoot: ()
    """What may help where no gains make the move arrive well, and the best overshoot so far."""

    bias: str = "Start it with {name}_start(&pid, {output:g})."
    """How a controller without an integral gets its steady output."""

    cautions: Callable[[Handover], list[str]] = lambda handover: []
    """Where the firmware will depart from its twin, with these gains. ExportError if too far."""

    def from_own_gains(self, own: Floats, law: ControlLaw) -> Gains:
        """From its own numbers for kp, ki and kd, with the native PID's usual filter."""
        kp, ki, kd = (gain / unit for gain, unit in zip(own, self.units(law), strict=True))
        return parallel_gains((kp, kp / ki if ki else math.inf, kd / kp, 1.0), law.period)

    def as_run(self, gains: Gains, period: float) -> Gains:
        """With the firmware's own filter and setpoint weight, if it has them."""
        return gains._replace(tf=self.filter_time(period), b=1.0) if self.filter_time else gains


def whole_milliseconds(suggested: float) -> float:
    return max(round(1000 * suggested), 1) / 1000


def check_milliseconds(firmware: str, period: float) -> None:
    if not math.isclose(period, nearest := whole_milliseconds(period), rel_tol=1e-6):
        raise ExportError(
            f"{firmware} counts whole milliseconds, so it cannot have a period of {period:g} s. "
            f"Tune with --period {nearest:g}."
        )
