"""The actuator's limits, and a logged drive beyond them."""

import numpy as np
import pytest
from reference_data import SHARED
from support import needs_shared, simulate, steps

import tuner


def unclamped(*levels, limits=(0, 100)):
    """The command is logged, and the plant gets it within the limits."""
    command = steps(*levels)
    time, _, output = simulate([0.5], [20, 1], command.clip(*limits), delay_rows=4, noise=0.05)
    return time, command, output


def test_the_model_is_of_the_drive_that_the_plant_got():
    model = tuner.fit(unclamped(300, 40, -80, 70), limits=(0, 100))
    assert model.parameters["gain"] == pytest.approx(0.5, rel=0.01)
    assert (
        model.input_range == (min(model.records[0].input), max(model.records[0].input)) == (0, 100)
    )
    assert [each.fields for each in model.notices if each.code == "clamped"] == [{"rows": 300}]


def test_a_validation_record_is_clamped_too():
    model = tuner.fit(unclamped(60, 0), validate=unclamped(300, 40, -80), limits=(0, 100))
    assert (model.validation.fit_percent > 99, model.refusal) == (True, None)


def test_limits_that_the_drive_keeps_to_change_nothing():
    assert tuner.fit(unclamped(60, 0), limits=(0, 255)) == tuner.fit(unclamped(60, 0))


@pytest.mark.parametrize("limits", [(0, 1), (-1, 1), (0, 12), (0, 50), (200, 255)])
@pytest.mark.parametrize("levels", [[100], [100, 0, 100], [30, 100, 60], [0.5, 100, 20]])
def test_limits_in_other_units_are_refused(levels, limits):
    with pytest.raises(ValueError, match=r"other units.*really had"):
        tuner.fit(unclamped(*levels), limits=limits)


@pytest.mark.parametrize("limits", [(1, 0), (0, np.nan), 5, (0, "1")])
def test_limits_that_are_no_range_are_refused(limits):
    with pytest.raises(ValueError, match="limits"):
        tuner.fit(unclamped(60), limits=limits)


@pytest.mark.slow
@needs_shared
def test_a_pids_sum_before_its_clamp_gives_the_true_plant():
    path = SHARED / "cases" / "unclamped_command.csv"
    model = tuner.fit(path, limits=(0, 100))
    assert (model.parameters["gain"], model.delay) == pytest.approx((0.978, 4.3), rel=0.05)
    assert np.sort(-1 / model.to_control().poles()) == pytest.approx([7.9, 155], rel=0.05)
    with pytest.raises(ValueError, match="other units"):
        tuner.fit(path, limits=(0, 1))


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "full"),
    [("01-Nov-2016_134450", 220), ("01-Nov-2016_173732", 220), ("02-Nov-2016_143432", 100)],
)
def test_a_real_kilns_sum_gives_the_model_of_its_clamped_column(name, full):
    """Column 7 is the controller's sum, and column 8 is in percent of its clamp."""
    path = SHARED / "real" / "kiln" / f"captura_PI_{name}.csv"
    model = tuner.fit(path, input=7, output=2, limits=(0, full))
    ours, theirs = model.plant.linear(), tuner.fit(path, input=8, output=2).plant.linear()
    assert model.refusal is None
    assert ours.response(0.01) * full / 100 == pytest.approx(theirs.response(0.01), rel=0.1)
    with pytest.raises(ValueError, match="other units"):
        tuner.fit(path, input=8, output=2, limits=(0, 1))
