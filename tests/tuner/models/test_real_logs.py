import functools

import grey_box
import pytest
from reference_data import FLAGS, LOGS, reference_fits
from support import needs_shared

import tuner

pytestmark = [pytest.mark.slow, needs_shared]


@functools.cache
def fitted(name):
    return tuner.fit(LOGS / name, **FLAGS[name])


@pytest.mark.parametrize(
    ("name", "variant"),
    [
        ("tclab_three_steps.csv", ""),
        ("esp32_motor_speed.csv", "_subset"),
        ("odrive_motor_step.csv", ""),
        ("furnace_closed_loop.csv", ""),
        ("temperature_decimal_comma.csv", ""),
        ("daisy_hair_dryer.dat", "_free_u_before"),
        ("cascaded_tanks.csv", "_free_u_before"),
        ("emps_positioning.csv", "_free_u_before"),
    ],
)
def test_each_structure_fits_as_well_as_its_reference(name, variant):
    references = reference_fits(name)
    ratios = [
        candidate.rmse / references[key]["rmse"]
        for candidate in fitted(name).candidates
        if (key := candidate.structure.replace("-", "_") + variant) in references
    ]
    assert len(ratios) == 2
    assert max(ratios) <= 1.02


@pytest.mark.parametrize(
    ("name", "released"),
    [
        ("arduino_servo_position.csv", 878.72),
        ("cascaded_tanks.csv", 0.54982),
        ("daisy_hair_dryer.dat", 0.093371),
        ("emps_positioning.csv", 0.034416),
        ("esp32_motor_speed.csv", 0.33418),
        ("furnace_closed_loop.csv", 1.9312),
        ("odrive_motor_step.csv", 0.020264),
        ("scope_waveace.CSV", 0.0077559),
        ("tclab_three_steps.csv", 0.31263),
        ("temperature_decimal_comma.csv", 0.0068422),
    ],
)
def test_no_log_is_simulated_worse_than_at_the_first_release(name, released):
    assert (fitted(name).rmse <= 1.0001 * released, fitted(name).one_step) == (True, False)


def test_the_servo_gets_its_physical_model():
    name = "arduino_servo_position.csv"
    assert fitted(name).structure == "ipdt"
    assert fitted(name).delay < 0.1
    pulse = tuner.fit(LOGS / name, window=(0, 4.95), model="ipdt")
    assert pulse.rmse <= 1.02 * reference_fits(name)["ipdt_subset"]["rmse"]


def test_two_spikes_do_not_hide_the_motors_lag():
    model = fitted("esp32_motor_speed.csv")
    assert [bad.line for bad in model.records[0].left_out] == [102, 103]
    assert model.parameters["time_constant"] == pytest.approx(0.057, rel=0.2)


@pytest.mark.parametrize(
    ("name", "deserved"),
    [
        ("tclab_three_steps.csv", []),
        ("daisy_hair_dryer.dat", []),
        ("furnace_closed_loop.csv", ["never settled"]),
        ("odrive_motor_step.csv", ["Sampled too slowly"]),
        ("arduino_servo_position.csv", ["gain changes with level", "drifts"]),
        ("cascaded_tanks.csv", ["Saturated sensor", "far above the noise"]),
        ("temperature_decimal_comma.csv", ["no input column"]),
    ],
)
def test_each_log_gets_the_warnings_that_it_deserves(name, deserved):
    warnings = fitted(name).warnings
    assert len(warnings) == len(deserved)
    assert all(part in warning for part, warning in zip(deserved, warnings, strict=True))


def test_the_oscilloscope_capture_is_no_plant():
    model = fitted("scope_waveace.CSV")
    assert model.records[0].rows_kept + model.records[0].rows_left_out == 4096
    assert "explains too little" in model.refusal


@pytest.mark.parametrize("name", [name for name, flags in FLAGS.items() if flags])
def test_without_its_flags_an_ambiguous_log_stops(name):
    with pytest.raises(ValueError, match=r"sample_time|input|output|time_unit"):
        tuner.fit(LOGS / name)


def test_the_tanks_validate():
    assert grey_box.tanks().validation.rmse < 0.23


def test_the_friction_model_finds_the_published_ratios():
    model = grey_box.emps()
    assert model.rmse <= 0.025
    for ours, published in grey_box.emps_ratios(model).values():
        assert ours == pytest.approx(published, rel=0.03)


def test_the_seed_does_not_change_a_fit():
    name = "esp32_motor_speed.csv"
    assert tuner.fit(LOGS / name, seed=1) == fitted(name)
