"""frc-characterization's JSON, in each year's layout, gives the voltage that was applied."""

import json

import machine_files as files
import numpy as np
import pytest
from reference_data import SHARED
from support import needs_shared

import tuner
from tuner.errors import LogError
from tuner.logs.file import LogFile
from tuner.logs.read import Reading, read_experiments

TESTS = files.sysid_tests({"ks": 0.8, "kv": 2.5, "ka": 0.8})
DRIVETRAIN = {"test": "Drivetrain", "units": "Meters", "unitsPerRotation": 1.0}


def logged(rows, width, left=1, gyro=0):
    """As its robot program logs a test: the voltage is the size of the row before's command."""
    time, volts, position, speed = rows.T
    battery = 12.4 - np.abs(volts) / 10
    command = volts / battery
    late = battery * np.abs(np.append(0.5, command[:-1]))  # The first is left from the last test.
    if width == 6:
        return np.column_stack([time, battery, command, late, position, speed])
    sides = [late, late, left * position, position, left * speed, speed, gyro * position]
    return np.column_stack([time, battery, command, *sides])[:, :width]


def read(layout, about):
    runs = {files.SYSID_TESTS[name]: layout(rows).tolist() for name, rows in TESTS.items()}
    file = LogFile("log", json.dumps(runs | about).encode())
    return [record for (record,) in read_experiments(file, Reading())]


def assert_true_tests(records, signs):
    wanted = [sign * rows for rows in TESTS.values() for sign in signs]
    for record, rows in zip(records, wanted, strict=True):
        assert record.input == pytest.approx(rows[:, 1])
        assert record.output == pytest.approx(rows[:, 2])
        assert record.warnings == []


@pytest.mark.parametrize(
    ("width", "about", "sides"),
    [
        (10, DRIVETRAIN, 2),
        (10, DRIVETRAIN | {"test": "Arm"}, 1),
        (10, {}, 2),
        (9, {}, 2),
        (6, {}, 1),
    ],
)
def test_the_voltage_has_the_sign_and_the_row_of_the_command(width, about, sides):
    assert_true_tests(read(lambda rows: logged(rows, width), about), [1] * sides)


def test_a_file_that_sysid_converted_has_the_signs_of_its_tests():
    def converted(rows):
        return np.column_stack([rows[:, 0], np.abs(rows[:, 1]), rows[:, 2:]])

    assert_true_tests(read(converted, {"sysid": True, "test": "Simple"}), [1])


def test_signed_voltages_count_even_if_a_test_was_saved_under_another_name():
    assert_true_tests(read(lambda rows: rows * [1, -1, -1, -1], {"test": "Simple"}), [-1])


def test_the_angular_mode_drives_the_left_side_backwards():
    records = read(lambda rows: logged(rows, 10, left=-1, gyro=6), DRIVETRAIN)
    assert_true_tests(records, [-1, 1])
    assert "turns on the spot" in " ".join(records[0].notes)


def test_one_inverted_encoder_is_refused_by_its_side():
    with pytest.raises(LogError, match=r"the encoder \(left\) counts against the voltage"):
        read(lambda rows: logged(rows, 10, left=-1, gyro=0.1), DRIVETRAIN)


@needs_shared
@pytest.mark.slow
def test_unsigned_volts_give_the_true_constants():
    model = tuner.fit(SHARED / "cases" / "unsigned_volts.json")
    found = [model.parameters[name] for name in ("ks", "kv", "ka")]
    assert found == pytest.approx([0.8, 2.5, 0.8], rel=0.01)
    assert "invert" not in " ".join([*model.notes, *model.warnings]).lower()
