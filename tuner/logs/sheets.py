"""A program that turns a workbook's sheets into text, under a cap on its memory.

The library holds each sheet as a full rectangle, so one stray cell in a small file can ask for
gigabytes, and it aborts the process when it cannot have them. Hence a process of its own:

    python sheets.py BYTES_OF_MEMORY < workbook > sheets.json
"""

import datetime
import io
import json
import re
import sys
from collections.abc import Iterator
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

MAX_CELLS = 20_000_000
TOO_LARGE = 3
"""The exit status for a workbook that is past a limit."""

# A log may have gaps. Far more empty cells than filled ones lie between it and a stray cell.
_SPARE_EMPTY_CELLS, _EMPTY_PER_FILLED = 500_000, 50


def _texts(data: bytes) -> Iterator[tuple[str, tuple[int, str]]]:
    """Yield each sheet's name, with its count of rows that hold a number, and its text."""
    book, filled, empty = CalamineWorkbook.from_filelike(io.BytesIO(data)), 0, 0
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        if not sheet.start:
            continue
        lines, count, margin = [], 0, [""] * sheet.start[1]
        for row in sheet.iter_rows():
            gaps = row.count("")
            filled, empty = filled + len(row) - gaps, empty + len(margin) + gaps
            too_empty = empty > _SPARE_EMPTY_CELLS + _EMPTY_PER_FILLED * filled
            if too_empty or filled + empty > MAX_CELLS:
                sys.exit(TOO_LARGE)
            if gaps == len(row):
                lines.append("\n")
            else:
                lines.append("\t".join([*margin, *map(_shown, row)]) + "\n")
                count += _has_number(row)
        yield name, (count, "".join(lines))


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(c, int | float) or re.search(r"\d[,;\t]|^-?\d", str(c)) for c in row)


def _shown(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(cell).split())


def _cap_memory(size: int) -> None:
    if sys.platform == "linux":
        import resource

        for kind, limit in ((resource.RLIMIT_DATA, size), (resource.RLIMIT_CORE, 0)):
            inherited, _ = resource.getrlimit(kind)
            if inherited == resource.RLIM_INFINITY or inherited > limit:
                resource.setrlimit(kind, (limit, limit))


if __name__ == "__main__":
    _cap_memory(int(sys.argv[1]))
    try:
        json.dump(dict(_texts(sys.stdin.buffer.read())), sys.stdout)
    except MemoryError:
        sys.exit(TOO_LARGE)
    except CalamineError as error:
        sys.exit(TOO_LARGE if "limit exceeded" in str(error) else str(error))
