import control
import intervals
import numpy as np
import pytest
from support import ORDINARY, binary_input, ordinary_log, simulate, steps, write_log

import tuner


@pytest.mark.slow
def test_an_ordinary_log_in_seconds_in_milliseconds_and_as_changes_only(tmp_path):
    time, drive, output = ordinary_log()
    model = tuner.fit(write_log(tmp_path / "s.csv", (time, drive, output)))
    assert (model.structure, model.warnings, model.period) == ("fopdt", [], 1)
    assert model.parameters == pytest.approx(ORDINARY, rel=0.02)

    in_ms = write_log(tmp_path / "ms.csv", (1000 * time, drive, output), "time (ms),input,output")
    changes = np.where(np.diff(drive, prepend=-1) != 0, drive, np.nan)
    sparse = write_log(tmp_path / "changes.csv", (time, changes, output))
    sparse.write_text(sparse.read_text().replace("nan", ""))
    for path in (in_ms, sparse):
        assert tuner.fit(path).parameters == pytest.approx(model.parameters, rel=1e-6)


def test_arrays_are_left_unchanged_and_give_equal_models():
    time, drive, output = ordinary_log()
    drive[20:], output[50] = np.nan, 1e35
    copies = [part.copy() for part in (time, drive, output)]
    assert tuner.fit(time, drive, output) == tuner.fit(time=time, input=drive, output=output)
    np.testing.assert_equal([time, drive, output], copies)


@pytest.mark.parametrize("optimizer", ["ga", "cacm", "auto"])
@pytest.mark.parametrize(
    ("structure", "num", "den", "expected"),
    [
        ("fopdt", [-3], [20, 1], {"gain": -3, "time_constant": 20}),
        ("sopdt", [2], [225, 36, 1], {"gain": 2, "time_constant": 15, "damping": 1.2}),
        ("sopdt", [2], [9, 0.3, 1], {"gain": 2, "time_constant": 3, "damping": 0.05}),
        ("ipdt", [0.02], [1, 0], {"gain": 0.02}),
        ("ipdt-lag", [0.02], [25, 1, 0], {"gain": 0.02, "time_constant": 25}),
    ],
)
def test_auto_finds_the_true_structure(structure, num, den, expected, optimizer):
    model = tuner.fit(
        simulate(num, den, steps(1, -1, 0), delay_rows=9, noise=0.005), optimizer=optimizer
    )
    assert (model.structure, model.warnings) == (structure, [])
    assert model.parameters == pytest.approx(
        {**expected, "delay": 9, "offset": 0}, rel=0.03, abs=0.003
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_plants_at_any_scale_fit_down_to_the_noise(seed):
    rng = np.random.default_rng(seed)
    period, gain = 10 ** rng.uniform(-6, 3), 10 ** rng.uniform(-4, 4) * rng.choice([-1, 1])
    tau, zeta = period * 10 ** rng.uniform(0.3, 1.3), 10 ** rng.uniform(-1.3, 0.4)
    drive = np.append(np.zeros(10), binary_input(900, rng.choice([3, 10, 60]), seed))
    time, _, output = simulate(
        [1], [(tau / period) ** 2, 2 * zeta * tau / period, 1], drive, 1, rng.integers(60), 0.01
    )
    assert tuner.fit((period * time, drive, gain * output), time_unit="s").rmse < 0.0105 * abs(gain)


def test_a_transfer_function_with_a_zero():
    num, den = [-12, 1.5], np.polymul([25, 3, 1], [12, 1])
    log = simulate(num, den, steps(1, 0, 2), delay_rows=4, noise=0.003)
    model = tuner.fit(log, model="tf", order=3, zeros=1)
    points = 1j * np.array([0.01, 0.1, 0.3])
    assert model.to_control()(points) == pytest.approx(control.tf(num, den)(points), rel=0.03)
    assert model.delay == pytest.approx(4, abs=0.2)
    sampled = control.forced_response(model.to_control(period=1.0), log[0], log[1]).outputs
    assert np.std(sampled - log[2]) < 0.0035


def test_a_record_that_starts_in_mid_experiment():
    log = simulate([2], [400, 50, 1], binary_input(900, 15), delay_rows=6, noise=0.01)
    model = tuner.fit(log, window=(200, 900))
    expected = {"gain": 2, "time_constant": 20, "damping": 1.25, "delay": 6}
    assert {name: model.parameters[name] for name in expected} == pytest.approx(expected, rel=0.03)
    resting = tuner.fit(log, window=(200, 900), start="rest")
    assert ["start in motion" in " ".join(m.notes) for m in (model, resting)] == [True, False]


def test_a_step_before_the_first_row_and_a_missing_input():
    time, _, output = simulate([0.5], [30, 1], np.full(200, 40), delay_rows=5, noise=0.02)
    told = tuner.fit((time, np.full(200, 50), output), input_before=10)
    assumed = tuner.fit((time, None, output))
    assert told.parameters["gain"] == pytest.approx(0.5, rel=0.01)
    assert assumed.parameters["gain"] == pytest.approx(20, rel=0.01)
    with pytest.raises(ValueError, match="input_step"):
        tuner.tune(assumed)
    assert tuner.fit((time, None, output), input_step=40).parameters == pytest.approx(
        told.parameters
    )


def test_several_logs_share_a_plant_but_not_an_offset():
    up, down = (
        simulate([2], [30, 1], steps(size), delay_rows=5, noise=0.05, seed=size + 1)
        for size in (1, -1)
    )
    both = tuner.fit(up, (down[0], down[1] + 7, down[2] + 100))
    assert both.rmse == pytest.approx(0.05, rel=0.1)
    assert both.parameters["gain"] == pytest.approx(2, rel=0.01)
    assert both.records[1].model[0] == pytest.approx(100, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("den", [[30, 1], [30, 1, 0]])
def test_validation_tells_the_same_plant_from_another(den):
    def log(gain, seed):
        return simulate(
            [gain], den, binary_input(900, 30, seed) - 0.5, delay_rows=5, noise=0.01, seed=seed
        )

    same, other = (
        tuner.fit(log(2, 0), validate=log(gain, 1), validate_window=(300, 900)) for gain in (2, 3.5)
    )
    assert same.validation.rmse < 0.03
    assert other.validation.fit_percent < 70
    assert ["validation" in " ".join(model.warnings) for model in (same, other)] == [False, True]


def test_a_long_log_is_fitted_on_every_row():
    log = simulate([2], [300, 1], steps(1, 0, rows=20_000), delay_rows=40, noise=0.05)
    model = tuner.fit(log)
    assert model.records[0].rows_kept == len(log[0])
    assert model.parameters == pytest.approx(
        {"gain": 2, "time_constant": 300, "delay": 40, "offset": 0}, rel=0.02, abs=0.005
    )


@pytest.mark.slow
def test_intervals_cover_the_truth_under_coloured_noise():
    assert 0.87 <= np.mean(list(intervals.coverage(30).values())) < 1
