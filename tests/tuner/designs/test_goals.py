"""The goals and costs that the options list are those that are defined."""

import pytest

import tuner
from tuner.designs.evaluation import goals
from tuner.designs.evaluation.costs import NAMED_COSTS
from tuner.options.names import COSTS, GOALS


def test_every_listed_goal_and_cost_is_defined():
    assert set(goals.BY_NAME) == {*GOALS, goals.PROFILE.name, goals.TOTAL.name}
    assert tuple(NAMED_COSTS) == COSTS


@pytest.mark.parametrize("goal", ["quick", ["load"], "profile"])
def test_a_goal_that_cannot_be_had_is_refused_with_the_choices(goal):
    with pytest.raises(ValueError, match="balanced"):
        tuner.tune("exp(-s)/(5*s+1)", period=0.25, goal=goal)
