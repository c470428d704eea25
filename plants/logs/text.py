"""A log file's text, whatever its encoding."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def plain_text(data: bytes) -> str:
    """With one kind of line break, and without the marks that editors and terminals leave."""
    text = decode(data).replace("\ufeff", "").replace("\x00", "").replace("\x1a", "")
    text = text.replace("\xa0", " ")  # As text that is copied from a web page has.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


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
