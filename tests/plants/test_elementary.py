import math

import numpy as np
import pytest

from plants.equations import elementary

EDGES = [0.0, 1.0, -1.0, 1e-300, -1e-12, 800.0, -800.0, math.nan]


@pytest.mark.parametrize("name", ["exp", "tanh", "log", "sin", "cos"])
def test_each_function_agrees_with_numpy(name):
    rng = np.random.default_rng(0)
    values = np.append(rng.choice([-1, 1], 2000) * np.exp(rng.uniform(-20, 6.5, 2000)), EDGES)
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(values)
    found = [getattr(elementary, name)(value) for value in values]
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-15 * (name in ("sin", "cos")))


def test_power_agrees_with_numpy_for_either_sign():
    rng = np.random.default_rng(0)
    bases = np.append(rng.normal(0, 30, 200), [0.0, 1.0, -1.0])
    for exponent in (0.0, 0.37, 1.0, 2.0, 3.0, -2.0, -0.5):
        with np.errstate(all="ignore"):
            expected = bases**exponent
        found = [elementary.power(base, exponent) for base in bases]
        np.testing.assert_allclose(found, expected, rtol=1e-13)
