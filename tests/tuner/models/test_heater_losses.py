"""A printer's heater radiates strongly only where its log shows it, and says how sure it is."""

import autotune
import printers
import pytest
from reference_data import SHARED
from support import needs_shared

import tuner

pytestmark = pytest.mark.slow


def gain_range(model):
    (found,) = (notice.fields for notice in model.notices if notice.code == "unsure-losses")
    return found["least_gain"], found["most_gain"]


def fitted(name, seed, folder):
    """The model of a radiating heater, and its true gain at the target."""
    heater = printers.random_heater(seed)
    (path := folder / name).write_text(autotune.logged(name, heater, seed)[1])
    radiation = 4 * heater.area * printers.SIGMA * (heater.target + 273.15) ** 3
    return tuner.fit(path), heater.power / (heater.convection + radiation)


def test_a_linear_hot_end_on_a_rig_does_not_radiate(tmp_path):
    rig = tuner.emulate("400/((40*s+1)*(2*s+1))", board="marlin")
    where = {"setpoint": 200, "safe_range": (0, 250), "out": tmp_path}
    found = tuner.connect(rig, **where, accept_no_timeout=True).identify().parameters
    assert (found["radiation"], 255 * found["gain"]) == (0, pytest.approx(400, rel=0.02))


@pytest.mark.parametrize("seed", [10, 11])
def test_one_heat_up_gives_a_range_that_holds_the_true_gain(seed, tmp_path):
    model, truth = fitted("klippy.log", seed, tmp_path)
    least, most = gain_range(model)
    assert least < truth < most < 2 * least
    assert model.parameters["gain"] == pytest.approx(truth, rel=0.16)


def test_an_autotune_shows_the_radiation(tmp_path):
    model, truth = fitted("heattest.txt", 10, tmp_path)
    assert model.parameters["gain"] == pytest.approx(truth, rel=0.03)
    assert "unsure-losses" not in [notice.code for notice in model.notices]


@needs_shared
def test_the_shared_logs_get_their_gains():
    linear = tuner.fit(SHARED / "cases/marlin_serial.log")
    assert 2 * linear.parameters["gain"] == pytest.approx(3, rel=0.02)  # A count of @: is two.
    radiating = tuner.fit(SHARED / "cases/klippy_hot_end.log")
    least, most = gain_range(radiating)
    assert least < 632 < most
    assert radiating.parameters["convection"] == pytest.approx(0.0644 / 11.2, rel=0.2)
