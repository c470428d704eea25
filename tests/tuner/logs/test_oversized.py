"""Oversized files are read or refused under a cap of 2 GB. The benchmark has their times."""

import io
import sys

import openpyxl
import oversized
import pytest

from tuner.logs.file import LogFile
from tuner.logs.read import Reading, read_records

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")

CAUSES = {
    "a header of 100,000 names.csv": "over 1000 columns",
    "1,000 names over rows of 3.csv": "most of its rows fill few",
    "a new name on each line.txt": "over 1000 columns",
    "one line of 190 MB.gz": "over 1000 columns",
    "50,000 tags.csv": "over 5,000 signals",
    "20,000 entries.wpilog": "over 5,000 signals",
    "lists 5,000 deep.toml": "not valid TOML",
    "a number of 100,000 digits.toml": "not valid TOML",
    "a key of 4 MB.toml": "there is no key",
    ".toml": "over 8 dotted parts, or over 10,000 keys",
    ".mat": "over 1,000 vectors",
    **dict.fromkeys((".xlsx", ".xls", ".ods"), "Delete any stray cell"),
}
_, SIGNALS = oversized.signals(2)


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("name", oversized.OVERSIZED)
def test_an_oversized_file_is_refused_with_its_cause(tmp_path, name):
    path = tmp_path / name
    outcome, _ = oversized.read_capped(path, oversized.OVERSIZED[name]())
    assert outcome.startswith("refused")
    assert (CAUSES.get(name) or CAUSES[path.suffix]) in outcome
    assert len(outcome) < 300


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("name", oversized.WIDE)
def test_the_loop_is_found_in_a_wide_file(tmp_path, name):
    write, width = oversized.WIDE[name]
    assert oversized.read_capped(tmp_path / name, write(10 * width))[0] == "read: pwm to temp"


@pytest.mark.parametrize(
    "write",
    [
        lambda: oversized.xlsx(oversized.stray("T5000")),
        lambda: oversized.ods(5000, 19),
        lambda: oversized.xls(5000, 19),
    ],
    ids=["xlsx", "ods", "xls"],
)
def test_a_stray_cell_nearby_changes_nothing(write):
    (record,) = read_records(LogFile("log", write()), Reading())
    assert record.input.tolist() == SIGNALS[:, 0].tolist()
    assert record.output.tolist() == SIGNALS[:, 1].tolist()


def test_a_sheets_rows_and_columns_keep_their_numbers():
    book = openpyxl.Workbook()
    for time, row in enumerate(SIGNALS.tolist()):
        for column, value in enumerate([time, *row], 3):
            book.active.cell(5 + time, column, value)
    book.save(data := io.BytesIO())
    (record,) = read_records(LogFile("log", data.getvalue()), Reading(time=3, input=4, output=5))
    assert record.output.tolist() == SIGNALS[:, 1].tolist()
    assert record.lines[0] == 5


def test_a_copy_of_the_input_is_no_spare_however_wide_the_log():
    names, rows = oversized.signals(60)
    log = {"time": range(len(rows)), **dict(zip(names, rows.T, strict=True))}
    (record,) = read_records(log | {"load": rows[:, 0] / 20}, Reading())
    assert [other.name for other in record.others] == names[2:10]
