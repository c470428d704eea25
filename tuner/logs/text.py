"""Turns a log file's bytes into text, and finds a last line that was cut short."""

import codecs
from collections.abc import Callable
from itertools import islice
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def plain_text(data: bytes) -> str:
    """Decode a file, unify its line breaks, and remove stray marks of editors and terminals."""
    text = decode(data).replace("\ufeff", "").replace("\x00", "").replace("\x1a", "")
    text = text.replace("\xa0", " ")  # As text that is copied from a web page has.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def drop_cut_line(
    lines: list[str], size: Callable[[str], Any] | None = None, compared: int = 1
) -> bool:
    """Blank the last line, in place, if the logger may have stopped within it. Return whether so.

    Only a line with no line break after it is in doubt. It counts as cut if the `compared` lines
    before it all have one `size`, and its own is smaller. Without a `size` it always counts as
    cut, which suits logs whose lines are too unlike to compare.
    """
    if not lines[-1]:
        return False
    if size:
        before = {size(line) for line in islice(filter(None, reversed(lines)), 1, compared + 1)}
        if len(before) != 1 or size(lines[-1]) >= min(before):
            return False
    lines[-1] = ""
    return True


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or cp1252, and replace only the bytes that are damaged.

    Serial captures hold boot noise, and may end within a character. Detectors such as
    charset-normalizer rule UTF-8 out for one such byte, which would spoil every ° in the log.
    """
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
