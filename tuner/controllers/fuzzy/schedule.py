"""What trials at one setpoint may do to a schedule: weaken it there, and nowhere else."""

import math
from itertools import pairwise, product
from typing import NamedTuple

from msgspec.structs import replace

from firmware_bridge.errors import DeadEnd
from firmware_bridge.fuzzy.rule_base import MAX_LEVELS, Level, RuleBase
from firmware_bridge.messages import option
from tuner.notices import Notice, warning

NEAR = 0.1
"""A trial visits a level that is within this share of the least gap between levels."""

_SHARES = 1.0, 0.9, 0.8, 0.65, 0.5, 0.35, 0.25


class Cut(NamedTuple):
    """A gain cut at one level of a schedule, as the shares that are kept.

    `whole` scales all of its output, and `integral` scales its integral action further.
    """

    whole: float = 1.0
    integral: float = 1.0


def cuts(rules: RuleBase) -> list[Cut]:
    """Return the gain cuts to try, the mildest first.

    They cut the integral separately, since on a lag-dominated plant less gain alone can raise Ms.
    """
    pairs = product(_SHARES, _SHARES if "trim" in rules.outputs else [1.0])
    return sorted((Cut(*pair) for pair in pairs), key=lambda cut: -(cut.whole**2) * cut.integral)


def frozen_at(rules: RuleBase, setpoint: float) -> RuleBase:
    """Unscheduled rules that act as these do at this setpoint."""
    law = rules.law(1.0, 0.0, 1.0)
    factors = law.scheduled(law.coefficients(rules.gains), setpoint)
    return replace(rules, levels=[Level(setpoint, *map(float, factors))])


def least_gap(rules: RuleBase) -> float:
    return min((b.setpoint - a.setpoint for a, b in pairwise(rules.levels)), default=math.inf)


def visited_level(rules: RuleBase, setpoint: float) -> float | None:
    levels, reach = [level.setpoint for level in rules.levels], NEAR * least_gap(rules)
    return next((level for level in levels if abs(level - setpoint) <= reach), None)


def weakened(rules: RuleBase, setpoint: float, cut: Cut) -> RuleBase:
    """Return the rules with the cut applied to the schedule's level at this setpoint alone.

    Where there is no such level, one is added.
    """
    if cut == Cut():
        return rules
    levels = {level.setpoint: level for level in rules.levels}
    if (at := visited_level(rules, setpoint)) is None:
        if len(levels) == MAX_LEVELS:
            raise DeadEnd(
                f"At {setpoint:g} the rules break the requirements on the refitted model, and "
                "their schedule has no room for another level. Run this with "
                f"{option('setpoint')} at one of its levels: {_listed(list(levels))}."
            )
        at, levels[setpoint] = setpoint, frozen_at(rules, setpoint).levels[0]
    shares = dict.fromkeys(("action", "trim", "kick"), cut.whole)
    # PI-type rules integrate their proportional action too, which comes from the rate.
    slowed = "error" if rules.kind == "pi" else "trim"
    shares[slowed] = shares.get(slowed, 1.0) * cut.integral
    factors = {name: share * getattr(levels[at], name) for name, share in shares.items()}
    levels[at] = replace(levels[at], **factors)
    return replace(rules, levels=[levels[key] for key in sorted(levels)])


def account(rules: RuleBase, setpoint: float, cut: Cut) -> list[Notice]:
    at = visited_level(rules, setpoint)
    others = _listed([level.setpoint for level in rules.levels if level.setpoint != at])
    kept = f"{cut.whole:.0%} of its gain"
    if "trim" in rules.outputs:
        kept += f" and {cut.whole * cut.integral:.0%} of its integral action"
    change = (
        f"At {setpoint:g} the rules broke the requirements on the refitted model, so their level "
        f"there keeps {kept}. The design's figures and responses are from before that cut."
    )
    scope = (
        f"A run on the rig checked the schedule at {setpoint:g}, and left its levels at {others} "
        "as they were. Run rig tune on this design at each that no run has checked."
    )
    notices = [warning("level-cut", change)] if cut != Cut() else []
    return [*notices, warning("one-level", scope)]


def _listed(setpoints: list[float]) -> str:
    return ", ".join(f"{setpoint:.4g}" for setpoint in setpoints)
