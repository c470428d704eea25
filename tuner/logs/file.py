"""Opens a log file within the size limits, and rejects kinds of file that hold no readable log."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from tuner.errors import LogError
from tuner.logs.text import plain_text

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000

ZIP, OLE, GZIP, WPILOG = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"WPILOG"

_HEAD_BYTES = 2**16
_TAR_SIGN_AT = 257
_NO_LOGS = {
    rb"(?s:.{0,2000}?)H Product:Blackbox": (
        "a raw blackbox log. Export it as CSV from the Blackbox Explorer, or with blackbox_decode"
    ),
    rb"ULog\x01\x12\x35": (
        "a PX4 ULog. Export it with pyulog's ulog2csv or with PlotJuggler, and give one CSV that "
        "holds the loop's drive and its measurement"
    ),
    rb"\xa3\x95\x80": (
        "an ArduPilot DataFlash log. Export one message as CSV, such as the rate loops' with "
        "pymavlink's mavlogdump.py --format csv --types RATE"
    ),
    rb"(?:[-\d :,]{0,30}serial\.log is currently not enabled.*\n?)++\s*\Z": (
        "only OctoPrint's notice that serial logging is off. Turn on Settings > Serial Connection "
        "> Log communication to serial.log, connect again, and repeat the heat-up"
    ),
    rb"(?s:\0{4}.{8}\0{4}[\x02-\x40]\0{3}[A-Za-z])": (
        "a MATLAB file of version 4. Load it, and save it again with -v7"
    ),
    rb"# Created by Octave(?s:.*?\n# name:){2}": (
        "Octave's text format, with one variable below another. Save it again with -v7"
    ),
    rb"\x93NUMPY|\x89HDF|PAR1|SQLite format": "a binary table. Save it as CSV",
    rb"%PDF|\x89PNG|\xff\xd8\xff|GIF8": "a document or a picture. Save the numbers as CSV",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18": (
        "an archive that is not ZIP, gzip or tar. Unpack it"
    ),
    rb"(?i:\s*<(!doctype html|html))": "a web page. Download the raw file itself",
    rb"version https://git-lfs": "a Git LFS pointer. Get the file itself, with git lfs pull",
    rb"(\xef\xbb\xbf)?[\s\0]*\Z": "empty. Check that the logger ran, and that it closed the file",
}


@dataclass(frozen=True)
class LogFile:
    """A log file's bytes, with the name by which messages call it, its `source`.

    A file taken from an archive or a workbook has `notes` on how it was chosen, and in `settled`
    the reading options that its container has decided.
    """

    source: str
    data: bytes
    notes: list[str] = field(default_factory=list)
    settled: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def head(self) -> str:
        """Return the start of the text, by which most formats are recognised.

        Empty for a binary file.
        """
        is_binary = self.data.startswith((ZIP, OLE, GZIP, WPILOG)) or self.is_matlab or self.is_tar
        return "" if is_binary else plain_text(self.data[:_HEAD_BYTES])

    @property
    def is_matlab(self) -> bool:
        return bool(re.match(rb"MATLAB \d\.\d MAT-file", self.data))

    @property
    def is_tar(self) -> bool:
        return self.data.startswith((b"ustar\0", b"ustar  \0"), _TAR_SIGN_AT)

    @cached_property
    def text(self) -> str:
        return plain_text(self.data)

    def lines(self) -> list[str]:
        """Split the text into lines. The last is empty if the file ends in a line break."""
        for signature, what in _NO_LOGS.items():
            if re.match(signature, self.data):
                raise LogError(f"{self.source} is {what}.")
        if self.text.count("\n") > MAX_LINES:
            raise too_large(self.source)
        return self.text.split("\n")


def open_log(path: Path) -> LogFile:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise too_large(str(path))
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise LogError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise too_large(str(path))
    return LogFile(str(path), data)


def peek(path: Path) -> str:
    """Return the start of a file's text, or nothing for a pipe, which can be read only once."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return plain_text(file.read(_HEAD_BYTES))
    except OSError:
        return ""


def too_large(source: str) -> LogError:
    return LogError(
        f"{source} is over the limit of {MAX_BYTES // 10**6} MB or {MAX_LINES:,} lines. "
        "Keep the part around the experiment, or every tenth row."
    )
