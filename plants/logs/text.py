"""A log file's lines, whatever its encoding."""

import codecs
from pathlib import Path

from plants.errors import LogError

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"MATLAB 5", b"\x93NUMPY", b"%PDF")


def read_lines(path: Path) -> list[str]:
    """The last line is empty if the file ends in a line break."""
    try:
        too_large = path.stat().st_size > MAX_BYTES
        with path.open("rb") as file:
            data = b"" if too_large else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise LogError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(data) > MAX_BYTES or max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES:
        raise LogError(
            f"{path} is over the limit of {MAX_BYTES // 10**6} MB or {MAX_LINES:,} lines. "
            "Keep the part around the experiment, or every tenth row."
        )
    if data.startswith(_NOT_TEXT):
        raise LogError(f"{path} is a workbook, archive or other binary file. Save it as CSV text.")
    text = decode(data).replace("\ufeff", "").replace("\x00", "").replace("\x1a", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    head = data[:4096]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > 0.4 * len(head) > 4 * head[1 - offset :: 2].count(0):
            return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Boot noise spoils a few bytes of a UTF-8 capture; cp1252 text has no valid sequence.
        mostly = data.decode(errors="replace")
        signs = any(sign in mostly for sign in "°µ")
        return mostly if signs else data.decode("cp1252", "replace")
