"""Spreadsheets: .xlsx, .xls and .ods. A sheet is then read as the text that it shows."""

import re
import signal
import subprocess
import sys
from functools import reduce

import msgspec

from firmware_bridge.messages import option
from tuner.errors import LogError
from tuner.logs import packed, sheets
from tuner.logs.file import OLE, ZIP, LogFile
from tuner.logs.reading import Reading

_SIGNS = b"xl/workbook.xml", b"xl/worksheets/", b"content.xml"
_CELL = re.compile(rb"""\br=["']([A-Za-z]+)(\d+)["'][^<>]*+(?<!/)>""")
_ELEMENT = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)([ />][^<>]*)")
_REPEATED = re.compile(rb"""-repeated=["'](\d+)""")

# Room for the library: to start, for each unpacked byte of the workbook, and at most.
_BASE_MEMORY, _MEMORY_PER_BYTE, _MOST_MEMORY = 150_000_000, 30, 1_800_000_000


def recognises(file: LogFile) -> bool:
    if file.data.startswith(ZIP):
        return any(sign in file.data for sign in _SIGNS)
    return file.data.startswith(OLE)


def read(file: LogFile, reading: Reading) -> LogFile:
    found = _sheets(file)
    counts = {name: count for name, (count, _) in found.items()}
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
                f"{file.source} has no sheet {reading.run}. Set {option('run')} to one of: {menu}."
            )
        chosen = logs[reading.run - 1]
    elif len(logs) > 1:
        notes.append(f"This is the longest sheet; {option('run')} chooses one of: {menu}.")
    _, text = found[chosen]
    source = f"{file.source}, {chosen}" if len(found) > 1 else file.source
    settled = {"decimal": reading.decimal or "point"} | ({"run": None} if len(logs) > 1 else {})
    return LogFile(source, text.encode(), notes, settled)


def _sheets(file: LogFile) -> dict[str, tuple[int, str]]:
    """Each sheet's count of rows with numbers, and its text.

    Only Linux enforces the reader's cap on memory, so the spans are checked here first.
    """
    parts = packed.members(file) if file.data.startswith(ZIP) else {}
    spans = ((_ods_cells if n == "content.xml" else _xlsx_cells)(xml) for n, xml in parts.items())
    if sum(spans) > sheets.MAX_CELLS:
        raise _too_wide(file)
    size = len(file.data) + sum(map(len, parts.values()))
    memory = min(_BASE_MEMORY + _MEMORY_PER_BYTE * size, _MOST_MEMORY)
    command = [sys.executable, "-P", sheets.__file__, str(memory)]
    done = subprocess.run(command, input=file.data, capture_output=True, check=False)
    if done.returncode in (sheets.TOO_LARGE, -signal.SIGABRT):  # Rust aborts without memory.
        raise _too_wide(file)
    if done.returncode:
        raise packed.damaged(file, "a workbook or another Office file")
    return msgspec.json.decode(done.stdout, type=dict[str, tuple[int, str]])


def _too_wide(file: LogFile) -> LogError:
    return LogError(
        f"{file.source} spans over {sheets.MAX_CELLS:,} cells, or far more than it fills. Delete "
        "any stray cell beyond the log (Ctrl+End finds the last), or save the log as CSV."
    )


def _xlsx_cells(xml: bytes) -> int:
    """Count the cells from A1 to a sheet's last filled one, as the library allocates them all."""
    found = _CELL.findall(xml)
    letters = max((each.upper() for each, _ in found), key=lambda s: (len(s), s), default=b"")
    rows = max((int(number[:12]) for _, number in found), default=0)
    return rows * reduce(lambda total, letter: 26 * total + letter - 64, letters[:9], 0)


def _ods_cells(xml: bytes) -> int:
    """Count the cells that the library would allocate for all sheets.

    One stored row or cell may stand for many.
    """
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
