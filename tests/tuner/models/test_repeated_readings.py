"""A sensor that is slower than its log repeats its readings. Their steps are no resonance."""

import pytest
from judge import Judge
from reference_data import SHARED
from support import needs_shared

import tuner


@pytest.mark.slow
@needs_shared
def test_no_resonance_at_the_sensors_own_rate_holds_the_gains_back():
    model = tuner.fit(SHARED / "cases" / "held_sensor.csv")
    gains = tuner.tune(model, goal="load", ms=1.4, noise=0).controller.gains[:4]
    truth = Judge([0.564], [43.3 * 2.6, 43.3 + 2.6, 1], 1.0, 0.25)
    assert truth.stable(*gains)
    assert truth.ms(*gains) < 1.2 * 1.4
    assert truth.load_iae(*gains) < 0.6
