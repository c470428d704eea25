"""What trials at one setpoint may do to a schedule: weaken it there, and nowhere else."""

from itertools import pairwise

from msgspec.structs import replace

from firmware_bridge.errors import DeadEnd
from firmware_bridge.rule_base import MAX_LEVELS, Level, RuleBase

NEAR = 0.1
"""A trial visits a level that is within this share of the least gap between levels."""


def frozen_at(rules: RuleBase, setpoint: float) -> RuleBase:
    """Unscheduled rules that act as these do at this setpoint."""
    law = rules.law(1.0, 0.0, 1.0)
    factors = law.scheduled(law.coefficients(rules.gains), setpoint)
    return replace(rules, levels=[Level(setpoint, *map(float, factors))])


def visited_level(rules: RuleBase, setpoint: float) -> float | None:
    levels = [level.setpoint for level in rules.levels]
    reach = NEAR * min(upper - lower for lower, upper in pairwise(levels))
    return next((level for level in levels if abs(level - setpoint) <= reach), None)


def weakened(rules: RuleBase, setpoint: float, factor: float) -> RuleBase:
    """The visited level's outputs are multiplied. Where there is no such level, one is added."""
    if factor == 1:
        return rules
    levels = {level.setpoint: level for level in rules.levels}
    if (at := visited_level(rules, setpoint)) is None:
        if len(levels) == MAX_LEVELS:
            raise DeadEnd(
                f"At {setpoint:g} the rules break the requirements on the refitted model, and "
                "their schedule has no room for another level. Run this with --setpoint at one "
                f"of its levels: {_listed(list(levels))}."
            )
        at, levels[setpoint] = setpoint, frozen_at(rules, setpoint).levels[0]
    outputs = {name: factor * getattr(levels[at], name) for name in ("action", "trim", "kick")}
    levels[at] = replace(levels[at], **outputs)
    return replace(rules, levels=[levels[key] for key in sorted(levels)])


def account(rules: RuleBase, setpoint: float, factor: float) -> str:
    at = visited_level(rules, setpoint)
    others = _listed([level.setpoint for level in rules.levels if level.setpoint != at])
    text = (
        f"These trials checked the schedule at {setpoint:g} only. Its levels at {others} are "
        "unchanged: run rig tune on this design at each of them."
    )
    if factor == 1:
        return text
    return (
        f"At {setpoint:g} the rules were too aggressive for the refitted model, so their level "
        f"there is cut to {factor:.0%}. The design's figures and responses are from before that "
        f"cut. {text}"
    )


def _listed(setpoints: list[float]) -> str:
    return ", ".join(f"{setpoint:.4g}" for setpoint in setpoints)
