"""One state space for several outputs, against python-control's own responses."""

import control
import numpy as np
import pytest

from plants.expression import parse_plant
from plants.interop import column, sampled_to_control, to_control
from plants.sampling import sample

CASES = {
    "a balancer": (["(60-s^2)/(s*(s-9)*(s+6)*(s+18))", "exp(-0.025*s)*s/((s-9)*(s+6)*(s+18))"], 4),
    "nothing shared": (["exp(-0.03*s)/(s+1)", "exp(-0.012*s)*(s+5)/(s+2)"], 2),
    "repeated poles": (["1/(s^2*(s+3)^2)", "1/(s*(s+3)^2)", "2/(s+3)"], 4),
    "a resonance": (["1/((s^2+s+400)*(s+1))", "s/(s^2+s+400)"], 3),
}


@pytest.mark.parametrize(("texts", "order"), CASES.values(), ids=CASES)
def test_a_shared_pole_is_held_once(texts, order):
    plants, s = list(map(parse_plant, texts)), 1j * np.geomspace(0.1, 100, 7)
    system = column(plants, None)
    assert system.nstates == order
    for rank in (control.ctrb(system.A, system.B), control.obsv(system.A, system.C)):
        assert np.linalg.matrix_rank(rank) == order
    assert system(s)[:, 0] == pytest.approx(np.array([to_control(p)(s) for p in plants]), rel=1e-5)


@pytest.mark.parametrize("texts", [texts for texts, _ in CASES.values()], ids=CASES)
def test_sampled_it_keeps_each_dead_time(texts):
    plants, z = list(map(parse_plant, texts)), np.exp(1j * np.geomspace(0.01, 2, 7))
    system = column(plants, 0.01)
    apart = [sampled_to_control(sample(plant, 0.01))(z) for plant in plants]
    assert system(z)[:, 0] == pytest.approx(np.array(apart), rel=1e-5)
    assert np.sum(np.abs(system.poles()) > 1.01) == any(plant.growth for plant in plants)
