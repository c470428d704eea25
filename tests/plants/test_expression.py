import cmath

import numpy as np
import pytest

from plants.errors import PlantError
from plants.expression import parse_plant

S = 0.3 + 0.7j


@pytest.mark.parametrize(
    ("text", "value", "delay"),
    [
        ("exp(-0.5*s)/(s+1)^3", 1 / (S + 1) ** 3, 0.5),
        ("2exp(-s/4)(1-s)/((3s+1)(s+2))", 2 * (1 - S) / ((3 * S + 1) * (S + 2)), 0.25),
        ("-1e-3/s**2", -1e-3 / S**2, 0),
        ("1/(s+1) - 2/(s+3)", 1 / (S + 1) - 2 / (S + 3), 0),
        ("1/s + 1/s", 2 / S, 0),
        ("(s+1)^-2 * exp(-s)^2", (S + 1) ** -2, 2),
        ("1/(-s^2 - 2^0.5*s - pi)", 1 / (-(S**2) - 2**0.5 * S - cmath.pi), 0),
        ("exp(−2·s)/(s²+s+1)", 1 / (S**2 + S + 1), 2),
        ("3*exp(-1*s)", 3, 1),
    ],
)
def test_text_means_what_the_arithmetic_says(text, value, delay):
    plant = parse_plant(text)
    states = np.linalg.solve(S * np.eye(plant.order) - plant.a, plant.b)
    assert plant.c @ states + plant.d == pytest.approx(value)
    assert plant.delay == delay


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "found the end"),
        ("1/(s+1", r"expected \)"),
        ("1/(x+1)", "found 'x'"),
        ("__import__('os').getcwd()", "found '__import__'"),
        ("s+1", "improper"),
        ("exp(0.5*s)/(s+1)", "dead time is -0.5"),
        ("exp(-s+1)/(s+1)", "other than a dead time"),
        ("exp(-s)/(s+1) + 1/(s+2)", "different dead times"),
        ("1/s(s+1)", "unclear how much"),
        ("1/(s+1)^0.5", "whole powers"),
        ("1/(s+1)^1000000000", "whole powers"),
        ("1/((s+1)^20)^20", "order"),
        ("1/(s-s)", "divides by zero"),
        ("0/(s+1)", "is zero"),
        ("1e999/(s+1)", "not finite"),
        ("(" * 500 + "1" + ")" * 500, "nest"),
        ("1+" * 5000, "characters long"),
    ],
)
def test_bad_text_names_its_cause(text, cause):
    with pytest.raises(PlantError, match=cause):
        parse_plant(text)


def test_random_text_gives_a_plant_or_a_plant_error():
    rng = np.random.default_rng(0)
    tokens = ["s", "1", "0", "2.5", "1e300", "+", "-", "*", "/", "^", "(", ")", "exp(", "(s+1)"]
    accepted = 0
    for _ in range(5000):
        try:
            plant = parse_plant("".join(rng.choice(tokens, rng.integers(1, 8))))
        except PlantError:
            continue
        accepted += 1
        assert np.isfinite(plant.system_matrix).all()
    assert accepted > 50
