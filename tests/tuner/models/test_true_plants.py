"""A slice of the campaign that judges gains on the true plant."""

import pytest
import true_plants
from msgspec.structs import replace

pytestmark = pytest.mark.slow

HABITS = (
    "clean_step",
    "poor_link",
    "gap_across_step",
    "unlogged_load",
    "logged_fan",
    "belt_drive",
    "heat_up",
    "unstable_lag",
    "sensor_ceiling",
)


@pytest.mark.parametrize("habit", HABITS)
def test_a_log_as_people_make_it_is_served(habit):
    result = true_plants.run(habit, 0)
    assert result.outcome == "served", str(result)


@pytest.mark.parametrize(
    ("habit", "seed"), [("short_step", 16), ("ambient_drift", 17), ("setpoint_steps", 1017)]
)
def test_an_inverse_response_is_not_taken_for_dead_time_or_a_load(habit, seed):
    result = true_plants.run(habit, seed)
    assert (result.outcome, result.ms < 1.5) == ("served", True)


@pytest.mark.parametrize("seed", [8037, 10021])
def test_a_resonance_is_not_taken_for_a_second_lag_or_a_hum(seed):
    result = true_plants.run("load_on_a_spring", seed)
    assert (result.outcome, result.ms < 1.5) == ("served", True)


@pytest.mark.parametrize("seed", [1, 4])
def test_an_output_that_leads_its_input_is_refused(seed):
    assert "The dead time is unknown" in true_plants.run("late_drive_column", seed).detail


def test_a_changing_gain_does_not_hide_ringing():
    assert true_plants.run("curved_valve", 5).outcome == "served"


def test_a_refusal_of_an_integrator_asks_for_a_finite_wait():
    result = true_plants.run("standing_setpoint", 10015)
    assert (result.outcome, " inf " in result.detail) == ("served", False)


def test_a_fan_is_not_given_the_heaters_response():
    assert true_plants.run("fan_and_clock_jump", 6016).outcome != "harmful"


@pytest.mark.parametrize(("factor", "outcome"), [(1, "served"), (0.3, "dull"), (4, "harmful")])
def test_the_judge_tells_good_gains_from_dull_and_harmful_ones(factor, outcome):
    drawn = true_plants.case("clean_step", 0)
    scaled = {name: factor * getattr(drawn.reference, name) for name in ("kp", "ki", "kd")}
    assert true_plants.grade(drawn, replace(drawn.reference, **scaled))[0] == outcome
