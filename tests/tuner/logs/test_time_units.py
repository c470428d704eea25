"""A time column is read in its true unit, or the command asks. It is never misread."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from reference_data import SHARED
from support import needs_shared

from tuner.errors import LogError
from tuner.logs.file import LogFile
from tuner.logs.read import Reading, read_records

ROWS = np.arange(300)
DRIVE = 50.0 * (ROWS >= 20)
OUTPUT = (20 + 30 * (1 - np.exp(-np.maximum(ROWS - 22, 0) / 40))).round(2)


def read(stamps, header="time,u,y", **flags):
    rows = (f"{stamp},{u},{y}" for stamp, u, y in zip(stamps, DRIVE, OUTPUT, strict=True))
    text = "\n".join([header, *rows, ""])
    return read_records(LogFile("log", text.encode()), Reading(**flags))[0]


def stamped(start, step, form):
    return [(start + timedelta(seconds=step * row)).strftime(form) for row in ROWS.tolist()]


@pytest.mark.parametrize(
    ("header", "milliseconds"),
    [(header, step) for header in ("", "time,u,y") for step in (2, 2.5, 5, 10, 20.48, 500)]
    + [("t,pwm,rpm", step) for step in (0.25, 1, 4)]
    + [("time,pwm,temp", step) for step in (10, 100, 1000)],
)
def test_milliseconds_with_decimals_are_asked_about(header, milliseconds):
    jitter = np.random.default_rng(0).uniform(-0.01, 0.01, len(ROWS))
    stamps = (1234 + milliseconds * (ROWS + jitter)).round(3)
    with pytest.raises(LogError, match=r"does not give the unit of time.*--time-unit"):
        read(stamps, header)
    assert read(stamps, header, time_unit="ms").step == pytest.approx(milliseconds / 1e3, rel=0.01)


@pytest.mark.parametrize("seconds", [0.1, 1, 1.07, 2, 5, 30, 60, 300])
@pytest.mark.parametrize("start", [0, 0.52, 0.999, 45_664.52])
def test_a_spreadsheets_days_are_asked_about(seconds, start):
    stamps = [f"{start + seconds * row / 86400:.9f}" for row in ROWS]
    with pytest.raises(LogError, match="--time-unit"):
        read(stamps)
    assert read(stamps, time_unit="days").duration == pytest.approx(299 * seconds, rel=1e-4)


@pytest.mark.parametrize(("unit", "size"), [("min", 60), ("h", 3600)])
@pytest.mark.parametrize("seconds", [1, 2, 10])
def test_minutes_and_hours_with_decimals_are_asked_about(unit, size, seconds):
    stamps = (7 + seconds * ROWS / size).round(5)
    with pytest.raises(LogError, match="--time-unit"):
        read(stamps)
    assert read(stamps, time_unit=unit).duration == pytest.approx(299 * seconds, rel=1e-3)


@pytest.mark.parametrize("start", [datetime(2025, 1, 7, 9, 58, 7), datetime(2025, 1, 7, 23, 59, 1)])
@pytest.mark.parametrize(
    ("form", "unit", "seconds"),
    [
        ("%H%M%S", "hhmmss", 1),
        ("%H%M%S", "hhmmss", 5),
        ("%H%M%S.%f", "hhmmss", 0.25),
        ("%Y%m%d%H%M%S", "HHMMSS", 2),
        ("%H%M", "hhmm", 60),
        ("%Y%m%d%H%M", "hhmm", 60),
    ],
)
def test_times_of_day_without_colons_are_asked_about(start, form, unit, seconds):
    stamps = stamped(start, seconds, form)
    with pytest.raises(LogError, match="--time-unit to hhmmss or hhmm"):
        read(stamps, "time,pwm,temp")
    assert read(stamps, time_unit=unit).time == pytest.approx(seconds * ROWS)


def test_a_count_is_not_read_as_a_time_of_day():
    with pytest.raises(LogError, match="does not hold times of day"):
        read(ROWS, time_unit="hhmmss")


@pytest.mark.parametrize("form", ["%y-%m-%d", "%d-%m-%y", "%m/%d/%y", "%y/%m/%d", "%y-%b-%d"])
@pytest.mark.parametrize("seed", range(8))
def test_two_digit_years_are_read_in_any_place(form, seed):
    day = int(np.random.default_rng(seed).integers(7000))
    for start in (datetime(2012, 1, 1) + timedelta(day), datetime(2025, 1, 7)):
        assert read(stamped(start, 1200, f"{form} %H:%M:%S")).time == pytest.approx(1200 * ROWS)


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("time,u,y", step) for step in (1e-5, 1.25e-4, 0.001, 0.004, 0.02, 0.0213, 0.1, 1, 1.01)]
    + [("time,pwm,speed", 0.1), ("time,pwm,temp", 2), ("Time,Q1,T1", 5.0)],
)
def test_ordinary_seconds_are_not_asked_about(header, seconds):
    record = read((seconds * ROWS).round(8), header)
    assert (record.step, record.warnings) == (pytest.approx(seconds), [])


def test_arrays_are_in_seconds_unless_they_look_like_millis():
    assert read_records((5.0 * ROWS, DRIVE, OUTPUT), Reading())[0].step == 5
    with pytest.raises(LogError, match="--time-unit"):
        read_records((20.0 * ROWS, DRIVE, OUTPUT), Reading())


@needs_shared
def test_a_real_log_with_no_header_is_in_seconds():
    (record,) = read_records(SHARED / "logs" / "tclab_three_steps.csv", Reading())
    assert record.duration == pytest.approx(572.14)
