from datetime import UTC, datetime

import pytest

from tuner.logs.cells import date_parser
from tuner.logs.text import drop_cut_line, plain_text

TEXT = "time (µs),drive,temp\n" + "10,255,21.5°C\n" * 20


@pytest.mark.parametrize(
    "data",
    [
        *map(TEXT.encode, ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        b"\x81\xff\x00boot\n" + TEXT.encode(),
        (TEXT + "°").encode()[:-1],
        (TEXT + "1").encode("utf-16")[:-1],
    ],
    ids=range(9),
)
def test_damaged_bytes_spoil_nothing_around_them(data):
    assert TEXT in plain_text(data)


@pytest.mark.parametrize(
    "days",
    [
        ("2024-03-01", "2024-03-02"),
        ("01.03.2024", "02.03.2024"),
        ("3/1/24", "3/2/24"),
        ("24/3/1", "24/3/2"),
        ("1 Marz 2024", "2 Marz 2024"),
    ],
)
def test_dates_are_read_in_the_order_that_makes_the_log_shortest(days):
    expected = [datetime(2024, 3, day, tzinfo=UTC).timestamp() for day in (1, 2)]
    assert list(map(date_parser(days), days)) == expected


def test_a_day_past_the_twelfth_settles_the_order_for_later_rows():
    parse = date_parser(["03/31/2024"])
    assert parse("04/01/2024") - parse("03/31/2024") == 86400


@pytest.mark.parametrize(
    ("text", "size", "is_cut"),
    [
        ("21.5\n21.6\n21", len, True),
        ("21.5\n\n21.6\n\n21", len, True),
        ("21.5\n21.6\n21\n", len, False),
        ("21.5\n21.6\n21.7", len, False),
        ("21.5\n21.65\n22", len, False),
        ("21", len, False),
        ("21.5\n21.6", None, True),
    ],
)
def test_a_last_line_is_dropped_if_it_may_be_cut(text, size, is_cut):
    lines = text.split("\n")
    assert drop_cut_line(lines, size, compared=2) == is_cut
    assert lines[-1] == ("" if is_cut else text.split("\n")[-1])
