"""A log's file, whatever it is called."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from plants.errors import LogError
from plants.logs.text import plain_text

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000

_HEAD_BYTES = 2**16
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"MATLAB 5", b"\x93NUMPY", b"%PDF")


@dataclass(frozen=True)
class LogFile:
    """`source` names it in messages."""

    source: str
    data: bytes

    @cached_property
    def head(self) -> str:
        """The start of its text, by which most formats are known."""
        return plain_text(self.data[:_HEAD_BYTES])

    @cached_property
    def text(self) -> str:
        return plain_text(self.data)

    def lines(self) -> list[str]:
        """The last line is empty if the file ends in a line break."""
        if self.data.startswith(_NOT_TEXT):
            raise LogError(
                f"{self.source} is a workbook, archive or other binary file. Save it as CSV text."
            )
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
    """The start of a file's text. Empty for a pipe, which can be read only once."""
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
