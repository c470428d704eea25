"""A home's log gives °C, a drive whose power is known, and only gains that ran as a plain PID."""

import re

import machine_files as files
import numpy as np
import pytest
from reference_data import SHARED
from support import needs_shared

from tuner.errors import LogError
from tuner.logs.file import LogFile
from tuner.logs.read import Reading, read_records

HISTORY = files.home_assistant()
ROOM = "sensor.room_temperature"


def read(text, **flags):
    return read_records(LogFile("log", text.encode()), Reading(**flags))[0]


def with_room(change):
    return re.sub(rf"(?<={ROOM},)[\d.]+", lambda found: f"{change(float(found[0])):.2f}", HISTORY)


def with_rows(entity, *rows):
    """Each is a state and its minute."""
    lines = [
        f"{entity},{state},2026-01-07T{at // 60:02}:{at % 60:02}:30.000Z" for state, at in rows
    ]
    return HISTORY + "\n".join(lines) + "\n"


@pytest.mark.parametrize("warmer", [-16, 0, 20, 50], ids=["fridge", "room", "tub", "sauna"])
def test_a_temperature_that_may_be_fahrenheit_needs_its_unit(warmer):
    truth = read(HISTORY).output + warmer
    logs = {"F": with_room(lambda c: 1.8 * (c + warmer) + 32), "C": with_room(lambda c: c + warmer)}
    for unit, text in logs.items():
        assert read(text, output=f"{ROOM} {unit}").output == pytest.approx(truth)
        if (unit, warmer) != ("C", 0):
            with pytest.raises(LogError, match=f"set --output to '{ROOM} C' or '{ROOM} F'"):
                read(text)


def test_a_converted_log_has_its_move_and_tolerance_in_celsius():
    converted = read(with_room(lambda c: 1.8 * c + 32), output=f"{ROOM} °F").machine
    assert (converted.start, converted.tolerance) == pytest.approx((17, 0.2))


@needs_shared
def test_the_shared_room_in_fahrenheit():
    path = SHARED / "cases" / "home_assistant_fahrenheit.csv"
    with pytest.raises(LogError, match="in °C or in °F"):
        read_records(path, Reading())
    assert read_records(path, Reading(output=f"{ROOM} F"))[0].output[0] == pytest.approx(17)


def test_a_switch_gets_a_relays_window():
    windows = [read(HISTORY, relay_period=given).relay_period for given in (None, 600, 0)]
    assert windows == [900, 600, None]
    assert read(files.esphome()).relay_period is None


def test_a_switch_that_cycles_quickly_keeps_its_pace():
    """The same rows in a sixtieth of the time, where the median cycle is 330 s."""
    quick = re.sub(r"T(\d\d):(\d\d):00", r"T00:\1:\2", HISTORY)
    assert read(quick).relay_period == 330


def test_a_thermostats_action_is_a_drive_only_if_the_user_says_so():
    with pytest.raises(LogError, match=r"say so with --input 'climate.hall action'"):
        read(files.home_assistant(thermostat=True))


def test_a_power_in_kilowatts_is_no_share_of_full_power():
    text = HISTORY.replace("switch.boiler", "sensor.heater_power").replace(",on,", ",0.4,")
    machine = read(text.replace(",off,", ",0,")).machine
    assert (machine.target, machine.limits) == (None, None)


@pytest.mark.parametrize("state", ["unavailable", "unknown"])
def test_a_sensor_has_no_reading_while_it_is_unavailable(state):
    clean = read(HISTORY)
    back = clean.output[np.searchsorted(clean.time, 60 * 200)]
    record = read(with_rows(ROOM, (state, 198), (back, 199), (state, 1079)))
    assert 0 < np.count_nonzero(~record.kept) < 10
    known = np.interp(record.time, clean.time, clean.output)[record.kept]
    assert record.output[record.kept] == pytest.approx(known, abs=0.1)


def test_a_switch_keeps_its_state_over_a_restart():
    record = read(with_rows("switch.boiler", ("unavailable", 100), ("on", 102)))
    assert np.array_equal(record.input, read(HISTORY).input)


@pytest.mark.parametrize(
    ("rows", "minutes"),
    [([("unavailable", 100)], (230, 1070)), ([("unavailable", 960)], (0, 960))],
    ids=["early", "to the end"],
)
def test_the_fit_keeps_clear_of_a_long_outage_of_the_switch(rows, minutes):
    record = read(with_rows("switch.boiler", *rows))
    assert record.time[[0, -1]] / 60 == pytest.approx(minutes, abs=10)


@pytest.mark.parametrize(
    ("logged", "cause"),
    [({"deadband": True}, "deadband"), ({"samples": 10}, "averaging"), ({"ki": 1.4e-5}, "rounds")],
)
def test_esphomes_gains_count_only_if_they_are_a_plain_pids_and_exact(logged, cause):
    record = read(files.esphome(**logged))
    assert (record.machine.gains, cause in " ".join(record.notes)) == (None, True)
