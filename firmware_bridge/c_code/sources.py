"""The user's source files with the headers that they include, and the function to call."""

import os
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from firmware_bridge.errors import LawError
from firmware_bridge.messages import option
from firmware_bridge.user_file import UserFile

MAX_FILES = 100
"""The most files that are read. A controller that includes more has a board's whole SDK in tow."""

_NOT_CODE = re.compile(
    r"""//[^\n]*|/\*.*?(?:\*/|\Z)|"(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n]){0,8}'""", re.DOTALL
)
_INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*["<]([^">\n\0]{1,200})[">]', re.MULTILINE)
_DEFINITION = re.compile(r"\b(\w+)\s*\(([^(){};]*)\)\s*(?:noexcept\s*)?\{")
_BY_VALUE = re.compile(r"\s*([\w:\s]{1,100}?)\s+\w+\s*")


class Function(NamedTuple):
    """A function's definition: its file, where it starts, and the C types of its arguments."""

    name: str
    file: UserFile
    offset: int
    argument_types: tuple[str, ...]

    @property
    def place(self) -> str:
        return self.file.place(self.offset)


def read_sources(paths: Sequence[Path]) -> list[UserFile]:
    """Read these files, and after them every file that they include from their own folders.

    Each is named by its path from the folder that holds them all.
    """
    found = {Path(os.path.abspath(path)): UserFile.read(path) for path in paths}  # noqa: PTH100
    folders, waiting = [path.parent for path in found], list(found)
    while waiting:
        path = waiting.pop(0)
        for name in _INCLUDE.findall(found[path].plain):
            places = (Path(os.path.normpath(folder / name)) for folder in (path.parent, *folders))
            if (header := next(filter(Path.is_file, places), None)) and header not in found:
                found[header] = UserFile.read(header)
                waiting.append(header)
            if len(found) > MAX_FILES:
                raise LawError(
                    f"{paths[0]} includes over {MAX_FILES} files, which is the limit. Move the "
                    "controller into a file that needs no hardware."
                )
    root = os.path.commonpath([path.parent for path in found])
    return [
        UserFile(path.relative_to(root).as_posix(), file.text, file.encoding)
        for path, file in found.items()
    ]


def code_of(file: UserFile) -> str:
    """Return the file's text with spaces in place of its comments and strings."""
    return _NOT_CODE.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), file.plain)


def units_among(files: Sequence[UserFile]) -> list[UserFile]:
    """Return the files to compile: those that no other includes."""
    included = {PurePosixPath(name).name for file in files for name in _INCLUDE.findall(file.plain)}
    return [file for file in files if PurePosixPath(file.name).name not in included] or [files[0]]


def functions_in(files: Sequence[UserFile], arguments: int) -> dict[str, Function]:
    """Return the functions that take this many arguments, each by value, by name."""
    found: dict[str, Function] = {}
    for file in files:
        code = code_of(file)
        for match in _DEFINITION.finditer(code):
            listed = [each for each in match[2].split(",") if each.strip() not in ("", "void")]
            types = tuple(typed[1] for each in listed if (typed := _BY_VALUE.fullmatch(each)))
            is_method = code.endswith(":", 0, match.start())
            if len(types) == len(listed) == arguments and not is_method:
                found.setdefault(match[1], Function(match[1], file, match.start(), types))
    return found


def step_function(files: Sequence[UserFile], name: str | None) -> Function:
    """Return the function that runs one period, or raise LawError with those that could."""
    candidates = functions_in(files, 2)
    if name in candidates:
        return candidates[name]
    form = "float f(float setpoint, float measured), or the same in another arithmetic type"
    cause = f"{files[0].name} has no function {name} of the form {form}."
    if name is None:
        cause = f"{option('function')} must name the function that runs one period: {form}."
    choices = f" These take two numbers: {', '.join(list(candidates)[:10])}." if candidates else ""
    raise LawError(
        f"{cause}{choices} For any other form, write such a function in a further file, and add "
        f"it with {option('source')}."
    )
