"""A valve is blamed where the setpoint moves it, and not for a load under a standing setpoint."""

import pytest
import true_plants

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("habit", "seed", "cause"),
    [
        ("standing_setpoint", 9, "setpoint never moved"),
        ("standing_setpoint", 19, "setpoint never moved"),
        ("sticky_valve", 1, "The valve sticks"),
    ],
)
def test_the_refusal_names_the_true_cause(habit, seed, cause):
    assert cause in true_plants.run(habit, seed).detail
