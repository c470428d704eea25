"""Where no gains make a move arrive well, what a change to the firmware would achieve.

Each cure is a tuning of its own, so none is tried unless the design needs one.
"""

from collections.abc import Callable, Iterator
from itertools import groupby
from operator import attrgetter
from typing import Any

from firmware_bridge.export.target import Cure
from tuner.designs.base.lookup import own_gains
from tuner.designs.base.task import Task
from tuner.designs.evaluation.goals import goal_of
from tuner.designs.judging.betterment import excess_overshoot
from tuner.designs.judging.verdict import verdict_on_figures
from tuner.designs.solving.solve import solve
from tuner.errors import InfeasibleError
from tuner.notices import Notice, only, warning
from tuner.results.design import Design
from tuner.results.metrics import number
from tuner.results.requirements import setting_names


def about_cures(design: Design, task_with: Callable[..., Task]) -> Iterator[Notice]:
    """Yield a warning for each target's first firmware change that would make the move settle well.

    `task_with` gives the design's task again, under other keywords of `tune`.
    """
    asked = design.requirements
    if not goal_of(asked).improves_move or _arrives(design):
        return
    cures = asked.firmware.cures(excess_overshoot(asked, design.metrics))
    for _, alternatives in groupby(cures, attrgetter("target")):
        for cure in alternatives:
            cured = _under(cure, design, task_with)
            if cured and _arrives(cured) and not verdict_on_figures(cured).withholds:
                yield _promise(cure, cured)
                break


def _arrives(design: Design) -> bool:
    """Return whether the move settles without excess overshoot.

    It must do about as well under any other law that the firmware may have.
    """
    overshoots = excess_overshoot(design.requirements, design.metrics)
    elsewhere = any(notice.code == "other-laws" for notice in only("warning", design.notices))
    return design.metrics.settling_time is not None and not (overshoots or elsewhere)


def _under(cure: Cure, design: Design, task_with: Callable[..., Task]) -> Design | None:
    """Tune again with a change to the firmware; None where it does not apply, as MPC to a bed."""
    asked, known = design.requirements, setting_names(cure.target)
    settings = {name: value for name, value in asked.known_settings.items() if name in known}
    changes: dict[str, Any] = {} if cure.target == asked.target else {"controller": None}
    try:
        return solve(
            task_with(target=cure.target, firmware_settings=settings | cure.settings, **changes)
        )
    except (ValueError, InfeasibleError):
        return None


def _promise(cure: Cure, cured: Design) -> Notice:
    asked, metrics = cured.requirements, cured.metrics
    overshoot = abs(asked.step) * (metrics.overshoot_percent or 0.0) / 100
    assert metrics.settling_time is not None
    result = (
        f"the move would take {number(metrics.settling_time, ' s')} and overshoot by "
        f"{asked.output.amount(overshoot, digits=2)}"
    )
    gains = (number(gain, digits=4) for gain in own_gains(cured))
    text = cure.advice.format(*gains, result=result)
    return warning("firmware", text, settling_time=metrics.settling_time, overshoot=overshoot)
