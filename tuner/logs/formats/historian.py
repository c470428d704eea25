"""A historian's export with a row for each value: tag, time, value and perhaps quality."""

import re

from tuner.logs.events import tabulated
from tuner.logs.file import LogFile
from tuner.logs.long import Rows, header_in
from tuner.logs.names import key
from tuner.logs.reading import Reading
from tuner.logs.table import Table

_FIELDS = {
    "signal": r"tag(name|path|id)?|(point|item|variable|var|signal)(name|id)?|name|path|field",
    "time": r"(date|event|local|utc)?time(stamp|string)?(utc|s|ms)?|tstamp|ts",
    "value": r"(var|float|numeric)?val(ue)?",
}
_QUALITY = re.compile(r"(opc)?quality|status|validity", re.IGNORECASE)
_BAD = re.compile(r"bad|uncertain|questionable|timeout|fail", re.IGNORECASE)
_BAD_OR_ZERO = re.compile(rf"{_BAD.pattern}|^0([.,]0*)?(e[-+]?0+)?$", re.IGNORECASE)


def recognises(file: LogFile) -> bool:
    return header_in(file, _FIELDS) is not None


def read(file: LogFile, reading: Reading) -> Table:
    header = header_in(file, _FIELDS)
    assert header
    if "timestring" in (keys := [key(name) for name in header.names]):
        header.places["time"] = keys.index("timestring")  # WinCC's Time_ms counts microdays.
    rows = Rows(file, header, reading)
    values = rows.texts(header.places["value"])
    for place in (at for at, name in enumerate(header.names) if _QUALITY.fullmatch(name)):
        # OPC's quality and WinCC's validity are 0 for a fault. A status of 0 is good.
        bad = _BAD if header.names[place].lower() == "status" else _BAD_OR_ZERO
        pairs = zip(values, rows.texts(place), strict=True)
        values = ["" if bad.search(quality) else value for value, quality in pairs]
    table = tabulated(file.source, list(rows.series(values)), reading)
    table.notes += rows.notes
    return table
