import math

import pytest

from tuner.controllers.pid.rules import RULES, amigo, simc, ziegler_nichols
from tuner.designs.request.specify import specify


def problem(plant, controller):
    task = specify(plant, controller=controller, period=1e-4)
    return task.structure.problem(task.spec), controller


@pytest.mark.parametrize(
    ("rule", "plant", "controller", "expected"),
    [
        # 1/(s+1)³ has an ultimate gain of 8, at √3 rad/s.
        (ziegler_nichols, "-1/(s+1)^3", "pid", (-4.8, math.pi / 3**0.5, math.pi / 4 / 3**0.5)),
        (simc, "exp(-s)/s", "pi", (0.5, 8, 0)),
        # The half rule gives a lag of 1.1 and a dead time of 0.1.
        (simc, "1/((s+1)*(0.2*s+1))", "pi", (5.5, 0.8, 0)),
        # In series form: 1.5, 3 and 2.
        (simc, "exp(-s)/((3*s+1)*(2*s+1))", "pid", (2.5, 5, 1.2)),
        (amigo, "2*exp(-s)/(4*s+1)", "pid", (1.0, 3.6 / 1.4, 2 / 4.3)),
        # Its tangent gives a dead time of 1.425, and its 63% point a lag of 2.927.
        (amigo, "1/(s+1)^4", "pi", (0.416, 2.67, 0)),
        (amigo, "exp(-s)/s", "pid", (0.45, 8, 0.5)),
    ],
)
def test_rules_give_their_textbook_values(rule, plant, controller, expected):
    assert rule(*problem(plant, controller))[:3] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("plant", ["exp(-0.1*s)/(s-1)", "1/s^2"])
def test_rules_keep_to_the_plants_that_they_were_made_for(plant):
    assert [rule(*problem(plant, "pid")) for rule in RULES.values()] == [None] * 3
