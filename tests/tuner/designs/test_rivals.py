from pathlib import Path

import numpy as np
import pytest

import tuner
from plants.expression import parse_plant
from tuner.designs.request.uncertainty import moved

FREQUENCIES = np.geomspace(1e-3, 10, 9)


def response(plant):
    return np.array([plant.response(frequency) for frequency in FREQUENCIES])


@pytest.mark.parametrize(
    "parameters", [{"delay": 30}, {"gain": (0.5, 0.9)}, {"time_constant": 40, "delay": 9}]
)
def test_rivals_keep_their_ratio_to_a_model_whose_parameters_are_changed(parameters):
    model = tuner.load(Path(__file__).parents[2] / "samples" / "model-format-1.json")
    design = tuner.tune(model, limits=(0, 255), controller="pi", parameters=parameters)
    change = response(design.plant.linear()) / response(model.plant.linear())
    assert model.rivals and np.abs(change - 1).max() > 0.2
    for before, after in zip(model.rivals, design.rivals, strict=True):
        assert response(after.linear()) == pytest.approx(change * response(before.linear()), 1e-6)


@pytest.mark.parametrize(
    ("rival", "old", "new", "expected"),
    [
        ("(s+2)/(s+1)^2", "1/(s+3)", "2/(s+5)", "2*(s+2)*(s+3)/((s+1)^2*(s+5))"),
        ("exp(-s)/(s*(s+1))", "exp(-3*s)/s", "2*exp(-s)/s", "2/(s*(s+1))"),
        ("1/((s-2.2)*(s+9))", "1/(s-2)", "1/(s-4)", "1/((s-4.4)*(s+9))"),
        ("1/(s-2.2)", "1/(s-2)", "3/(s-2)", "3/(s-2.2)"),
    ],
)
def test_any_structure_follows_and_an_unstable_one_gains_no_hidden_pole(rival, old, new, expected):
    found = moved(*map(parse_plant, (rival, old, new)))
    assert response(found) == pytest.approx(response(parse_plant(expected)))
    assert found.order == parse_plant(expected).order
