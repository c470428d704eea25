"""The requirements beyond Ms: how far candidates miss them, as numbers and in words."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tuner.results.metrics import Metrics
from tuner.results.requirements import STRAIN_ALLOWANCE, Requirements


class Limit(NamedTuple):
    """A requirement that bounds one figure of the metrics, with its label and unit.

    A miss is counted as a share of the bound, or of `floor` if that is more.
    """

    requirement: str
    figure: str
    label: str
    unit: str
    floor: float = 0.0

    @property
    def way(self) -> int:
        return -1 if self.requirement.startswith("min") else 1

    def miss(self, bound: float, value: Any) -> Any:
        """Return how far `value` lies beyond the bound: positive if it breaks it.

        A bound of 0 allows a trace, as any simulation has one.
        """
        return self.way * (value - max(bound, 1e-3 * self.floor)) - 1e-9 * bound


LIMITS = (
    Limit("max_overshoot", "overshoot_percent", "overshoot", "%", floor=10.0),
    Limit("max_settling_time", "settling_time", "settling time", " s"),
    Limit("min_gain_margin", "gain_margin", "gain margin", "×"),
    Limit("min_phase_margin", "phase_margin", "phase margin", "°"),
    Limit("min_crossover", "crossover", "crossover", " Hz"),
    Limit("max_crossover", "crossover", "crossover", " Hz"),
    Limit("min_bandwidth", "bandwidth", "bandwidth", " Hz"),
)
UNLIMITED = dict.fromkeys(limit.requirement for limit in LIMITS)
LIMIT_ARGUMENTS = tuple(limit.requirement for limit in LIMITS if limit.figure != "crossover")
"""The limits that `tune` takes under their own names. The crossover's two come of one argument."""
_SMALL_STEP = LIMITS[0]._replace(
    figure="small_step_overshoot_percent", label="overshoot on small steps"
)
_ALWAYS = Limit("ms", "ms", "Ms", ""), Limit("max_noise_gain", "noise_gain", "noise gain", "")


def is_limited(asked: Requirements) -> bool:
    return limits_time(asked) or limits_margins(asked)


def limits_time(asked: Requirements) -> bool:
    return asked.max_overshoot is not None or asked.max_settling_time is not None


def limits_margins(asked: Requirements) -> bool:
    return any(getattr(asked, limit.requirement) is not None for limit in LIMITS[2:])


def limits_small_steps(asked: Requirements) -> bool:
    return asked.max_overshoot is not None and not (asked.move and asked.move.stated)


def _in_force(asked: Requirements, figures: Mapping[str, Any]) -> tuple[Limit, ...]:
    small = limits_small_steps(asked) and figures.get(_SMALL_STEP.figure) is not None
    return (*LIMITS, _SMALL_STEP) if small else LIMITS


def shortfall(asked: Requirements, figures: Mapping[str, Any]) -> Any:
    """The sum of the misses among these figures, which may be arrays. 0 if all limits are met."""
    total = 0.0
    for limit in _in_force(asked, figures):
        bound, value = getattr(asked, limit.requirement), figures.get(limit.figure, ())
        if bound is not None and limit.figure in figures:
            miss = limit.miss(bound, math.inf if value is None else value)
            total = total + np.clip(miss / max(bound, limit.floor), 0.0, 1e6)
    return total


def judged(asked: Requirements, figures: Mapping[str, Any]) -> dict[str, Any]:
    """Return the figures with no settling time, if the steady-state error exceeds the tolerance.

    Such a loop comes to rest, but has not settled at its setpoint.
    """
    lasts = (figures.get("setpoint_steady_error") or 0.0) > asked.band(asked.step)
    return {**figures, "settling_time": None} if lasts else dict(figures)


def arrival_time(asked: Requirements, metrics: Metrics) -> float | None:
    """The settling time. None if the output never settles, or levels off outside the tolerance."""
    falls_short = (metrics.setpoint_steady_error or 0.0) > asked.band(asked.step)
    return None if falls_short else metrics.settling_time


def breaches(asked: Requirements, metrics: Metrics, slack: float = 0.0) -> list[str]:
    """List each requirement that the metrics miss by over a share `slack`, and by how much."""
    figures = judged(asked, {name: getattr(metrics, name) for name in metrics.__struct_fields__})
    found, lasting = [], metrics.setpoint_steady_error
    for limit in (*_ALWAYS, *_in_force(asked, figures)):
        bound, value, unit = getattr(asked, limit.requirement), figures[limit.figure], limit.unit
        if bound is None or (value is None and limit.way < 0):
            continue
        if value is None:
            cause = f", with a lasting error of {asked.output.quantity(lasting)}" if lasting else ""
            found.append(f"{limit.label} is unbounded{cause}, against a limit of {bound:.4g}{unit}")
        elif (miss := limit.miss(bound, value)) > slack * bound:
            by = f"{miss:.3g}{unit.replace('%', ' points')} {'over' if limit.way > 0 else 'under'}"
            found.append(
                f"{limit.label} is {value:.4g}{unit}, which is {by} the limit of {bound:.4g}{unit}"
            )
    for where, peaks, allowance in (
        ("on another plausible model", metrics.rival_ms, asked.rival_allowance),
        ("if the resonance or the dead time moves,", metrics.strained_ms, STRAIN_ALLOWANCE),
    ):
        worst = max((peak or math.inf for peak in peaks), default=0.0)
        if worst > (1 + slack) * allowance * asked.ms:
            state = "the loop is unstable" if math.isinf(worst) else f"Ms is {worst:.3g}"
            found.append(f"{where} {state}")
    return found
