"""A printer's heater: its step, its rests and its small-signal plant, against its equations."""

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from plants.errors import PlantError
from plants.heater import Heater, HeaterDynamics, HeaterStep


def random_heater(seed):
    lows = 0.3, 0.002, 0.05, 2.0, 0.0, 0.0, 0.0, 0.0, 5.0, 15.0
    highs = 10.0, 0.01, 3.0, 10.0, 1.0, 0.001, 0.005, 0.05, 200.0, 30.0
    return Heater(*np.random.default_rng(seed).uniform(lows, highs).tolist())


def rates(h, state, drive):
    early, late, soaked, body = state
    hot, cold = body + 273.15, h.ambient + 273.15
    loss = h.convection * (body - h.ambient) + h.radiation * (hot**4 - cold**4) / (4 * cold**3)
    warming = h.heating * late / (1 + h.droop * (body - h.ambient))
    lags = (drive - early) / h.quick_lag, (early - late) / h.slow_lag
    return [*lags, (body - soaked) / h.soak_time, warming - loss - h.soak * (body - soaked)]


@pytest.mark.parametrize("seed", range(8))
def test_the_step_follows_the_equations(seed):
    heater = random_heater(seed)
    step, state = HeaterStep.of(heater, 0.3), (0.0, 0.0, heater.ambient, heater.ambient)
    exact = state
    for drive in (1.0, 0.0, 0.4):
        for _ in range(100):
            state = step.moved(state, drive, 0.0)
        exact = solve_ivp(lambda t, x, u=drive: rates(heater, x, u), (0, 30), exact, rtol=1e-8).y[
            :, -1
        ]
        assert state[3] - heater.ambient == pytest.approx(exact[3] - heater.ambient, rel=0.003)


@pytest.mark.parametrize("seed", range(8))
def test_a_rest_and_its_linear_plant_are_those_of_the_equations(seed):
    heater = random_heater(seed)
    level = heater.level_under(0.4)
    assert heater.holding(level) == pytest.approx(0.4)
    rest = [0.4, 0.4, level, level]
    assert rates(heater, rest, 0.4) == pytest.approx([0] * 4, abs=1e-9)
    system = control.nlsys(
        lambda t, x, u, p: rates(heater, x, u[0]), lambda t, x, u, p: x[3], states=4, inputs=1
    )
    theirs, ours = control.linearize(system, rest, [0.4]), heater.linear_at(level)
    for frequency in (1e-3, 0.03, 1.0):
        expected = theirs(1j * frequency) * np.exp(-1j * frequency * heater.delay)
        assert ours.response(frequency) == pytest.approx(expected, rel=1e-4)


def test_a_temperature_out_of_reach_is_refused_with_the_one_that_is_reached():
    values = Heater(0.3, 0.005, 1.0, 5.0, 0.0, ambient=20.0)._asdict()
    bed = HeaterDynamics.of("bed", values, (0.0, 1.0))
    with pytest.raises(PlantError, match=r"levels off at 80\.0 °C.* such as 71 °C"):
        bed.holding(100.0)
    with pytest.raises(PlantError, match="below the room's 20 °C"):
        bed.holding(10.0)
    with pytest.raises(PlantError, match="slow_lag is 0"):
        HeaterDynamics.of("bed", values | {"slow_lag": 0.0}, (0.0, 1.0))
