from functools import partial

import numpy as np
import pytest
from judge import Judge

from firmware_bridge.laws.pid import Pid
from plants.linear import LinearPlant
from tuner.loop.feedback import feedback
from tuner.loop.margins import margins
from tuner.loop.robustness import Robustness

PLANTS = {
    "lags": ([1], [1, 3, 3, 1], 0.5),
    "long delay": ([1], [0.1, 1], 2.03),
    "integrating": ([1], [1, 1, 0], 0.22),
    "double integrator": ([1], [1, 0, 0], 0.05),
    "unstable": ([1], [1, -1], 0.1),
    "resonant": ([4], [1, 0.1, 4], 0.1),
    "undamped": ([1], [1, 0, 1], 0.0),
    "inverse response": ([-1, 1], [1, 2, 1], 0.0),
}
PERIOD = 0.05
LAW = Pid(PERIOD, -np.inf, np.inf)


def peaks(plant, gains, fine):
    return Robustness(plant, PERIOD, fine).ms(feedback(LAW, gains)[0])


def candidates(count):
    rng = np.random.default_rng(0)
    gains = np.exp(rng.uniform([-3, -4, -4, -4, 0, 0], [2, 1, 1.5, -1, 0, 0], (count, 6)))
    gains[::4, 1] = 0
    gains[::9, :3] *= -1
    return gains


@pytest.mark.parametrize("name", PLANTS)
def test_stability_and_ms_agree_with_eigenvalues_and_a_dense_grid(name):
    judge, gains = Judge(*PLANTS[name], PERIOD), candidates(300)
    plant = LinearPlant.from_polynomials(*PLANTS[name])
    coarse, fine = (peaks(plant, gains, fine) for fine in (False, True))
    stable = np.array([judge.radius(*row[:4]) < 1 for row in gains])
    true = np.array([judge.ms(*row[:4]) for row in gains])
    useful = stable & (true < 3)
    assert useful.sum() > 15
    assert np.isinf(np.array([coarse, fine])[:, ~stable & (true < 100)]).all()
    # The coarse grid only guides the search. Every answer is confirmed on the fine one.
    assert np.median(np.abs(coarse / true - 1)[useful]) < 1e-3
    errors = fine[useful] / true[useful] - 1  # Too high an Ms errs on the safe side.
    assert -1e-3 < errors.min() <= errors.max() < 3e-3


def loop_margins(plant, gains, period):
    check, row = Robustness(plant, period, fine=True), feedback(Pid(period), gains[None])[0, 0]
    found = margins(partial(check.open_loops, row), check.frequencies, check.open_loops(row))
    return found, check.ms(row)


def test_a_sampled_first_order_loop_has_a_finite_gain_margin():
    plant = LinearPlant.from_polynomials([1], [1, 1])
    found, _ = loop_margins(plant, np.array([1.0, 0, 0, 0, 1, 1]), 0.1)
    assert found.gain_margin == pytest.approx(20.02, abs=0.005)
    assert loop_margins(plant, np.array([21.0, 0, 0, 0, 1, 1]), 0.1)[1] == np.inf


@pytest.mark.parametrize("name", PLANTS)
def test_margins_are_where_the_closed_loop_poles_cross_over(name):
    num, den, delay = PLANTS[name]
    plant, judge = LinearPlant.from_polynomials(num, den, delay), Judge(num, den, delay, PERIOD)
    gains = candidates(300)
    for row in gains[peaks(plant, gains, False) < 3][:8]:
        found, _ = loop_margins(plant, row, PERIOD)
        for factor, inward in ((found.gain_margin, 0.999), (found.lower_gain_margin, 1.001)):
            if factor is not None:
                assert (
                    judge.radius(*row[:4], factor * inward)
                    < 1
                    < judge.radius(*row[:4], factor / inward)
                )
        if found.lower_gain_margin is None:
            assert judge.radius(*row[:4], 0.01) < 1
        if found.delay_margin and found.delay_margin < 5:
            less, more = (
                Judge(num, den, delay + k * found.delay_margin, PERIOD) for k in (0.97, 1.03)
            )
            assert less.radius(*row[:4]) < 1 < more.radius(*row[:4])


def test_phase_margin_of_an_integrator():
    # k·h/(z − 1) crosses over at 2·asin(k·h/2), where it lags by 90° and half that angle.
    plant = LinearPlant.from_polynomials([1], [1, 0])
    found, _ = loop_margins(plant, np.array([5.0, 0, 0, 0, 1, 1]), 0.1)
    assert found.phase_margin == pytest.approx(90 - np.degrees(np.arcsin(0.25)))
