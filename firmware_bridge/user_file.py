"""A text file of the user's, kept so that it can be written back with only some numbers changed."""

import codecs
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge.errors import LawError

MAX_BYTES = 1_000_000
"""The largest file that is read. A controller with its lookup tables is far smaller."""

Span = tuple[int, int]
"""Where a piece of a file's text starts and ends."""

Encoding = Literal["utf-8", "utf-16-le", "utf-16-be", "latin-1"]
_MARKS: dict[bytes, Encoding] = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class Verbatim(str):
    """A file's text that is to be written in its own `encoding`, with its line ends as they are."""

    encoding: str


class UserFile(Struct, frozen=True):
    """A file's text, with any byte order mark and its own line ends.

    `name` is a relative path that stays inside its folder.
    """

    name: str
    text: str
    encoding: Encoding = "utf-8"

    def __post_init__(self) -> None:
        if {"", ".", ".."} & set(self.name.split("/")) or {*'\\\0\n"'} & set(self.name):
            raise LawError(f"{self.name!r} cannot name a controller's file. Rename it")
        if len(self.text.encode(self.encoding)) > 2 * MAX_BYTES:
            raise LawError(f"{self.name} is over the limit of {MAX_BYTES // 10**6} MB")

    @classmethod
    def read(cls, path: Path, name: str | None = None) -> Self:
        try:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise LawError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        return cls.of_bytes(name or path.name, data)

    @classmethod
    def of_bytes(cls, name: str, data: bytes) -> Self:
        if len(data) > MAX_BYTES:
            raise LawError(
                f"{name} is over the limit of {MAX_BYTES // 10**6} MB. Move the controller into a "
                "file of its own."
            )
        encoding = _MARKS.get(data[:2], "utf-8")
        try:
            return cls(name, data.decode(encoding), encoding)
        except UnicodeDecodeError:  # Latin-1 gives every byte back, whatever the code page.
            return cls(name, data.decode("latin-1"), "latin-1")

    @property
    def plain(self) -> str:
        """The text to parse: as long as `text`, with no mark, and only newlines between lines."""
        return self.text.replace("\ufeff", " ").replace("\r\n", " \n").replace("\r", "\n")

    @property
    def verbatim(self) -> Verbatim:
        text = Verbatim(self.text)
        text.encoding = self.encoding
        return text

    def place(self, offset: int) -> str:
        """Name the file and the line of an offset in its text, for a message."""
        line = self.plain.count("\n", 0, offset) + 1
        return f"{self.name}, line {line}"

    def edited(self, changes: Mapping[Span, str]) -> Self:
        """Return the file with other text in some spans, which do not overlap."""
        text = self.text
        for (start, end), new in sorted(changes.items(), reverse=True):
            text = text[:start] + new + text[end:]
        return replace(self, text=text)
