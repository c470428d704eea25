"""Spreadsheets: .xlsx, .xls and .ods. A sheet is then read as the text that it shows."""

import datetime
import io
import re
from functools import reduce
from typing import Any

from plants.errors import LogError
from plants.logs import packed
from plants.logs.file import OLE, ZIP, LogFile
from plants.logs.reading import Reading

MAX_CELLS = 20_000_000

_SIGNS = b"xl/workbook.xml", b"xl/worksheets/", b"content.xml"
_CELL = re.compile(rb"""\br=["']([A-Za-z]+)(\d+)["'][^>]*[^/]>""")
_ELEMENT = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)([ />][^>]*)")
_REPEATED = re.compile(rb"""-repeated=["'](\d+)""")


def recognises(file: LogFile) -> bool:
    if file.data.startswith(ZIP):
        return any(sign in file.data for sign in _SIGNS)
    return file.data.startswith(OLE)


def read(file: LogFile, reading: Reading) -> LogFile:
    for name, xml in packed.members(file).items() if file.data.startswith(ZIP) else ():
        if (_ods_cells if name == "content.xml" else _xlsx_cells)(xml) > MAX_CELLS:
            raise LogError(
                f"{file.source} has a sheet that spans over {MAX_CELLS:,} cells. Delete what lies "
                "beyond the log, or save the log as CSV."
            )
    sheets = _sheets(file)
    counts = {name: sum(map(_has_number, rows)) for name, rows in sheets.items()}
    logs = [name for name, count in counts.items() if count >= 8]
    if not logs:
        raise LogError(
            f"{file.source} has no sheet with rows of numbers. If they are formulas, open and save "
            "it once, so that their values are stored."
        )
    menu = ", ".join(f"{number} ({name})" for number, name in enumerate(logs, 1))
    chosen, notes = max(logs, key=counts.__getitem__), []
    if len(logs) > 1 and reading.run is not None:
        if reading.run not in range(1, len(logs) + 1):
            raise LogError(
                f"{file.source} has no sheet {reading.run}. Set --run to one of: {menu}."
            )
        chosen = logs[reading.run - 1]
    elif len(logs) > 1:
        notes.append(f"This is the longest sheet; --run chooses one of: {menu}.")
    text = "".join("\t".join(map(_shown, row)) + "\n" for row in sheets[chosen])
    source = f"{file.source}, {chosen}" if len(sheets) > 1 else file.source
    settled = {"decimal": reading.decimal or "point"} | ({"run": None} if len(logs) > 1 else {})
    return LogFile(source, text.encode(), notes, settled)


def _sheets(file: LogFile) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        sheets = (book.get_sheet_by_name(n, load_merged_cells=False) for n in book.sheet_names)
        return {s.name: s.to_python(skip_empty_area=False) for s in sheets if s.height}
    except (CalamineError, OSError):
        raise packed.damaged(file, "a workbook or another Office file") from None


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(c, int | float) or re.search(r"\d[,;\t]|^-?\d", str(c)) for c in row)


def _shown(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(cell).split())


def _xlsx_cells(xml: bytes) -> int:
    """The library keeps every cell of the rectangle from A1 to the last one that is filled."""
    found = _CELL.findall(xml)
    letters = max((each.upper() for each, _ in found), key=lambda s: (len(s), s), default=b"")
    rows = max((int(number[:12]) for _, number in found), default=0)
    return rows * reduce(lambda total, letter: 26 * total + letter - 64, letters[:9], 0)


def _ods_cells(xml: bytes) -> int:
    """Likewise, summed over the sheets. Rows and cells may each stand for many."""
    total = row = column = height = width = 0
    for kind, attributes in _ELEMENT.findall(xml):
        count = int(repeated[1][:12]) if (repeated := _REPEATED.search(attributes)) else 1
        if kind == b"table":
            total, row, height, width = total + height * width, 0, 0, 0
        elif kind == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in attributes or b"formula" in attributes:
                height, width = row, max(width, column)
    return total + height * width
