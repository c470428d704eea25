"""What a firmware cannot take is refused, and what it needs reaches its export."""

import pytest
from support import SHARED, needs_shared, ordinary_log, run, write_log

import tuner

HEATER = "--plant", "1.2*exp(-3*s)/(90*s+1)", "--limits", 0, 255, "--controller", "pi"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--target klipper --safe-output 3", "Leave --safe-output out"),
        ("--target esphome --safe-output 3", "Leave --safe-output out"),
        ("--heater bed", "native export names none"),
        ("--target marlin --heater vat", "no heater 'vat'"),
        ("--target marlin --from 20 --to 60", "may be a bed"),
    ],
)
def test_an_option_that_the_target_cannot_take_is_refused(flags, cause):
    result = run("tune", *HEATER, *flags.split())
    assert (result.exit_code, result.stdout) == (2, "") and cause in result.stderr


def test_esphomes_target_is_the_end_of_the_move():
    result = run("tune", *HEATER, "--target", "esphome", "--period", 1, "--from", 20, "--to", 60)
    assert "default_target_temperature: 60" in result.stdout


def test_a_log_in_fahrenheit_gives_no_gains_per_celsius(tmp_path):
    log = write_log(tmp_path / "log.csv", ordinary_log(), "time (s),power,temperature (°F)")
    result = run("tune", log, "--limits", 0, 100, "--target", "esphome")
    assert result.exit_code == 2 and "1.8 times" in result.stderr


@needs_shared
@pytest.mark.slow
def test_a_beds_model_stays_the_beds():
    model = tuner.fit(SHARED / "cases" / "klippy_bed.log")
    with pytest.raises(ValueError, match="of heater_bed, and not of extruder"):
        tuner.tune(model, heater="extruder")
    text = tuner.export(tuner.tune(model, heater="Bed"), name="ender3")
    assert "\n[heater_bed]" in text and "ender3 is not used" in text.replace("\n# ", " ")
