"""One output's poles, searched afresh where a predictor may have taken one of them for a load.

A predictor's load wanders, and can stand in for an integrator or for an unstable pole beside a slow
zero. The joint model's noise filter comes from the log alone, and has no such freedom.
"""

from dataclasses import replace

from tuner.models.estimate import Estimate
from tuner.models.families.shared_poles.estimates import (
    SEARCH_ROWS,
    estimate_of,
    is_clearly_worse,
    readings_of,
    shown_growth,
)
from tuner.models.families.shared_poles.joint import Joint
from tuner.models.families.shared_poles.poles import too_slow
from tuner.models.families.shared_poles.search import pooled, searched, with_pole

_MISSED_GROWTH = 1.4
"""The factor by which the log's growth rate must exceed the model's, to show a missed pole.

The log's own is good to about 20%.
"""

_MISSED_INTEGRATOR = 100.0
"""The chi-square that a second integrator must gain, for a search to be worth its time."""


def _challenge(leader: Estimate) -> Estimate | None:
    chosen = leader.chosen
    if not (leader.feedback and leader.feedback.excited and leader.predictors):
        return None
    growth, duration = shown_growth(leader), chosen.records[0].duration
    least_growth = _MISSED_GROWTH * chosen.plant.growth
    integrates_once = chosen.family.predicts and too_slow(chosen.plant.poles, duration).sum() == 1
    if not (growth > least_growth or integrates_once):
        return None
    if not (logs := readings_of([leader], SEARCH_ROWS)):
        return None

    def has_missed_pole(joint: Joint) -> bool:
        if growth > least_growth:
            return bool(joint.poles.real.max() > least_growth)
        return bool(too_slow(joint.poles, duration).sum() > 1)

    start = pooled(logs, [chosen], growth)
    if not (has_missed_pole(start) or start.cost - with_pole(start, 0).cost > _MISSED_INTEGRATOR):
        return None
    if not has_missed_pole(best := searched(start)):
        return None
    found = estimate_of(leader, best, 0)
    if is_clearly_worse(found.chosen, leader):
        return None
    return replace(found, predictors=[found.chosen])  # The others all lack that pole.


CHALLENGER = _challenge
