"""Teleplot's lines with their times, as >name:milliseconds:value§unit, and its CSV export.

See its README.md, and server/www/utils/import_export/session.js. Lines with no times are pairs,
like any others from a serial monitor.
"""

import re
from collections import defaultdict

import numpy as np

from tuner.logs.delimited import read_table
from tuner.logs.events import Readings, tabulated
from tuner.logs.file import LogFile
from tuner.logs.reading import Reading
from tuner.logs.table import Table
from tuner.logs.text import drop_cut_line

_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_POINT = rf"(?:{_NUMBER}:)?(?:{_NUMBER}|nan)"
_SIGNS = re.compile(rf"^(?:.*>)?[^\W\d][^:|>\n]*:\d+(\.\d+)?:{_NUMBER}\s*([;§|]|$)", re.MULTILINE)
_LINE = re.compile(
    rf"(?:.*>)?([^\W\d][^:|>,]*)(?:,[^:]*)?:({_POINT}(?:;{_POINT})*);?(?:§([^|]*))?(?:\|(.*))?"
)
_EXPORT = re.compile(r'timestamp\(ms\)([,;\t])(?:.*\1\n(?:"|\d+[.,]\d*\1)|.*\n"?1\d{9}[.,]\d)')
"""Its rows end in a delimiter, and are quoted. Saved again, they still show fractions."""

_SECONDS = "Teleplot's times are taken as seconds, as it writes them whatever their heading says."


def recognises(file: LogFile) -> bool:
    head = "\n".join(line[:300] for line in file.head.split("\n")[:300])
    return bool(_EXPORT.match(file.head)) or len(_SIGNS.findall(head)) >= 10


def read(file: LogFile, reading: Reading) -> Table:
    if not _EXPORT.match(file.head):
        return tabulated(file.source, _printed(file), reading)
    if reading.time_unit is not None:
        return read_table(file.lines(), file.source, reading.decimal)
    table = tabulated(file.source, _exported(file, reading), reading)
    table.notes.append(_SECONDS)
    return table


def _exported(file: LogFile, reading: Reading) -> list[Readings]:
    header, *lines = file.lines()
    found = _EXPORT.match(file.head)
    assert found
    names = header.split(found[1])[1:]
    table = read_table(["", *lines], file.source, reading.decimal)
    time, *columns = table.columns
    rows = (np.column_stack([time.values, column.values, table.lines]) for column in columns)
    return [
        Readings.of(name, own[np.isfinite(own[:, 1])])
        for name, own in zip(names, rows, strict=False)
        if np.isfinite(own[:, 1]).any()
    ]


def _printed(file: LogFile) -> list[Readings]:
    """Parse Teleplot's serial lines into signals.

    A value with no time takes that of the line before.
    """
    rows, units, now = defaultdict(list), {}, np.nan
    lines = file.lines()
    drop_cut_line(lines)
    for number, line in enumerate(lines, 1):
        found = _LINE.fullmatch(line.strip()) if len(line) < 10_000 else None
        if found and not {"xy", "t"} & set((found[4] or "").split(",")):
            units[found[1]] = found[3] or ""
            for point in found[2].split(";"):
                stamp, _, value = point.rpartition(":")
                now = float(stamp) / 1000 if stamp else now
                rows[found[1]].append((now, float(value), number))
    series = (Readings.of(name, own, units[name]) for name, own in rows.items())
    return [each for each in series if len(each.time)]
