"""The search on models with rivals, which bend the region of allowed gains."""

import control
import fitted_search
import msgspec
import numpy as np
import pytest

import tuner
from plants.expression import parse_plant
from tuner.results.plant import StoredPlant


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), [("repeated_readings", 0), ("belt_drive", 20002)])
def test_a_far_longer_search_finds_no_better_gains(kind, seed):
    """The belt's best gains lie on a small island, at twice the ki of the best elsewhere."""
    ratio, _ = fitted_search.compare(fitted_search.fitted(kind, seed))
    assert ratio == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_the_filter_does_not_run_off_where_a_rival_leaves_no_use_for_a_derivative():
    time = 0.25 * np.arange(1200)
    drive, lags = 60.0 * (time > 20), control.tf(0.564, np.polymul([43.3, 1], [2.6, 1]))
    reading = control.forced_response(lags.sample(0.25), time, np.roll(drive, 4) * (time > 1))
    model = tuner.fit(time, drive, np.random.default_rng(0).normal(reading.outputs, 0.03))
    mode = "(0.356*s^2-0.245*s+1)/(0.01425*s^2+0.00056*s+1)"
    rival = parse_plant(f"0.564*exp(-0.83*s)*{mode}/((43.3*s+1)*(2.6*s+1))")
    model = msgspec.structs.replace(model, rivals=[StoredPlant.of("ringing", rival)])
    ratio, gains = fitted_search.compare(model)
    assert ratio < 1.02
    assert gains.tf < 3 * 43.3
