"""Numbers of any type, and plants in files."""

import msgspec
import numpy as np
import pytest
from support import simulate, steps

import tuner

LOG = tuple(part[30:] for part in simulate([2], [20, 1], steps(50), delay_rows=4, noise=0.05))


def read_only(values):
    array = np.array(values)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("kind", [int, np.int16, np.float32, read_only])
def test_a_number_of_any_type_gives_the_same_model(kind, tmp_path):
    def fitted(number):
        pairs = {"window": [number(0), number(140)], "limits": np.array([number(0), number(100)])}
        numbers = {"input_before": 0, "time_unit": 2, "wrap": 1000, "relay_period": 0}
        return tuner.fit(*LOG, **pairs, **{name: number(value) for name, value in numbers.items()})

    model = fitted(kind)
    assert model == fitted(float)
    tuner.save(tmp_path, model=model)
    assert tuner.load(tmp_path / "model.json") == model


@pytest.mark.parametrize("kind", [list, tuple, read_only, np.float32, np.int32])
def test_a_series_of_any_type_gives_the_same_model(kind):
    whole = [np.round(part) for part in LOG]
    model = tuner.fit(*map(kind, whole), input_before=0)
    expected = tuner.fit(range(150), *whole[1:], input_before=0.0)
    assert model.parameters == pytest.approx(expected.parameters)


@pytest.mark.slow
def test_equations_take_integers_too():
    bounds = {"coulomb": (0, 0), "delay": np.array([0, 10], np.int32)}
    model = tuner.fit(*LOG, input_before=0, model="motor", bounds=bounds)
    assert (model.plant.linear().gain, model.delay) == pytest.approx((2, 4), rel=0.05)


@pytest.mark.parametrize("system", ["control.tf(2, [20, 1])", "control.ss(-0.05, 1, 0.1, 0)"])
def test_a_plant_file_may_hold_a_linear_system(system, tmp_path):
    path = tmp_path / "plant.py"
    path.write_text(f"import control\n\nplant = {system}\n")
    gains = {"kp": 1, "ki": 0.05, "period": 0.5}
    from_file = tuner.check(path, parameters={"delay": 4}, **gains).metrics
    assert from_file.ms == pytest.approx(tuner.check("2*exp(-4*s)/(20*s+1)", **gains).metrics.ms)


@pytest.mark.slow
def test_a_fitted_actuator_stays_in_the_loop_that_is_tuned():
    log = simulate([2], [20, 1], steps(50, 0), delay_rows=4, noise=0.05)
    bounds = {"coulomb": (0, 0), "rate_limit": (100, 100)}
    model = tuner.fit(log, model="motor", bounds=bounds)
    gains = {"kp": 1, "ki": 0.05, "limits": (0, 100), "step": 20}
    slow = msgspec.structs.replace(model, fixed=model.fixed | {"rate_limit": 0.5})
    quick, limited = (tuner.check(each, **gains).metrics.setpoint_iae for each in (model, slow))
    assert limited > 1.3 * quick
