"""The numbers in the user's source that are tuned: where they stand, and how they are rewritten."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from firmware_bridge.c_code.sources import code_of
from firmware_bridge.errors import LawError
from firmware_bridge.messages import option
from firmware_bridge.user_file import Span, UserFile

MAX_TUNABLES = 32

SUFFIXES = ".c", ".cc", ".cpp", ".cxx", ".ino", ".h", ".hh", ".hpp"
"""The endings of the files that may hold a tunable, and so be written back."""

_NUMBER = (
    r"(?P<number>[-+]?(?:0[xX][0-9a-fA-F]{1,16}|(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})"
    r"(?:[eE][-+]?\d{1,2})?))(?P<suffix>[fFlLuU]{0,3})"
)
_VALUE = rf"(?:[ \t(]|\([\w ]{{1,40}}\)|[A-Za-z_]\w{{0,40}} ?\(){{0,40}}{_NUMBER}[ \t)]*"
"""One number, perhaps within brackets, casts and macros such as Q15(0.5)."""

_LOOK_BACK = 2000
"""How many characters before a variable's name are searched for its type."""

_SIZED_TYPE = re.compile(r"\b(u?)int(?:_fast|_least)?(8|16|32|64)_t\b")
_BITS = {"char": 8, "byte": 8, "short": 16, "long": 32, "int": 32, "unsigned": 32}
_MOST_BITS = 32
"""An integer is searched within this many bits, as `long` has on a microcontroller."""


class Tunable(NamedTuple):
    """A number in the source, with its present value and the range in which it may be tuned.

    `span` holds its sign and digits, and `suffix` is what follows them, such as the f of 2.0f. One
    that `is_integer` stays so. `low` and `high` are infinite where nothing bounds it.
    """

    name: str
    file: UserFile
    span: Span
    suffix: str
    present: float
    is_integer: bool
    low: float
    high: float

    @property
    def place(self) -> str:
        return self.file.place(self.span[0])

    @property
    def digits(self) -> str:
        return self.file.text[slice(*self.span)]

    def literal(self, value: float) -> str:
        """Write a value as the source would. The present value keeps its very text."""
        if value == self.present:
            return self.digits + self.suffix
        if not self.is_integer:
            return repr(value) + (self.suffix if self.suffix.lower() == "f" else "")
        return (hex if "x" in self.digits.lower() else str)(round(value)) + self.suffix

    def variable(self, index: int) -> str:
        """Return a C expression of the literal's type, for the value that a candidate gives it."""
        other = self.literal(self.present + 1)
        return f"((__typeof__({other}))tuner_values[{index}])"


def find_tunables(files: Sequence[UserFile], asked: Sequence[str]) -> list[Tunable]:
    """Find each NAME or NAME=LOW:HIGH in the files, or raise LawError."""
    if not 1 <= len(asked) <= MAX_TUNABLES:
        raise LawError(
            f"Name from 1 to {MAX_TUNABLES} numbers to tune, each with {option('tunable')}. Each "
            "is a #define, a constant or a global."
        )
    codes = [(file, code_of(file)) for file in files if file.name.lower().endswith(SUFFIXES)]
    found = [_within_range(_find(codes, text.partition("=")[0].strip()), text) for text in asked]
    if len({each.name for each in found}) < len(found):
        raise LawError(f"A {option('tunable')} is named twice. Name each once.")
    holders = {each.file.name for each in found}
    if len({name.rpartition("/")[2] for name in holders}) < len(holders):
        raise LawError("Two files with tunables have the same name. Rename one of them.")
    return found


def rewritten(
    files: Sequence[UserFile], tunables: Sequence[Tunable], text_for: Callable[[int], str]
) -> list[UserFile]:
    """Return the files with other text in place of each tunable, which is given by its index."""
    return [
        file.edited(
            {
                (each.span[0], each.span[1] + len(each.suffix)): text_for(index)
                for index, each in enumerate(tunables)
                if each.file.name == file.name
            }
        )
        for file in files
    ]


def with_values(
    files: Sequence[UserFile], tunables: Sequence[Tunable], values: Sequence[float]
) -> list[UserFile]:
    """Return the files with these values written in, and nothing else changed."""
    return rewritten(files, tunables, lambda at: tunables[at].literal(float(values[at])))


def _find(codes: Sequence[tuple[UserFile, str]], name: str) -> Tunable:
    """Find a name's one definition in the first file that has any, or else its one assignment."""
    if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
        raise LawError(f"{option('tunable', name)} is no name in C. Give one such as KP.")
    by_file = [list(_places(file, code, name)) for file, code in codes]
    for wanted in (True, False):
        for places in by_file:
            found = [tunable for tunable, is_definition in places if is_definition == wanted]
            if len(found) > 1:
                raise LawError(
                    f"{name} gets a value both in {found[0].place} and in {found[1].place}. Keep "
                    "only one, or give the one to tune a name of its own."
                )
            if found:
                return found[0]
    raise LawError(
        f"{option('tunable', name)} is not set to a number in {codes[0][0].name} or the files with "
        f"it. Write it with one number, as in `#define {name} 2.0f` or `float {name} = 2.0f;`."
    )


def _places(file: UserFile, code: str, name: str) -> Iterator[tuple[Tunable, bool]]:
    """Yield each place where a name is set to one number, and whether that defines the name."""
    for match in re.finditer(rf"^[ \t]*#[ \t]*define[ \t]+{name}[ \t]{_VALUE}$", code, re.M):
        yield _tunable(name, file, match, ""), True
    for match in re.finditer(rf"\b{name}\s*(?:=(?!=)|\{{)\s*{_VALUE}\s*(?=[,;}}])", code):
        before = re.sub(r"#[^\n]*", ";", code[max(match.start() - _LOOK_BACK, 0) : match.start()])
        statement = re.split(r"[;{}]", before)[-1]
        if statement.count("(") > statement.count(")"):
            continue  # It is an argument's default, or a loop's counter.
        declared = re.fullmatch(r"\s*((?:\w[\w:]*\s+)+)(?:\w[^;]*,\s*)?", statement)
        kind = declared[1] if declared and declared[1].strip() != "else" else ""
        yield _tunable(name, file, match, kind), bool(kind)


def _tunable(name: str, file: UserFile, match: re.Match[str], kind: str) -> Tunable:
    """Describe a number. Where its declared type `kind` is not known, it has the literal's own."""
    digits, suffix = match["number"], match["suffix"]
    is_hexadecimal = "x" in digits.lower()
    looks_whole = is_hexadecimal or digits.lstrip("+-").isdigit()
    is_octal = bool(re.fullmatch(r"[-+]?0[0-7]+", digits))
    value = int(digits, 16 if is_hexadecimal else 8) if is_hexadecimal or is_octal else digits
    words, sized = kind.split(), _SIZED_TYPE.search(kind)
    bits = int(sized[2]) if sized else next((_BITS[w] for w in _BITS if w in words), 0)
    is_integer = not re.search("float|double", kind) and bool(bits or looks_whole)
    low, high = -math.inf, math.inf
    if is_integer:
        bits = min(bits or _MOST_BITS, _MOST_BITS)
        is_unsigned = bool(sized and sized[1]) or bool({"unsigned", "byte"} & set(words))
        low, high = (0, 2**bits - 1) if is_unsigned else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
        suffix = suffix if looks_whole else ""
    span = match.start("number"), match.end("suffix") - len(suffix)
    present = float(math.trunc(float(value)) if is_integer else value)
    return Tunable(name, file, span, suffix, present, is_integer, low, high)


def _within_range(tunable: Tunable, asked: str) -> Tunable:
    """Narrow a tunable's range to the one that follows its name, if one does."""
    if "=" not in asked:
        return tunable
    try:
        low, high = map(float, asked.partition("=")[2].split(":"))
    except ValueError:
        low = high = math.nan
    if math.isfinite(high - low) and tunable.is_integer:
        low, high = max(math.ceil(low), tunable.low), min(math.floor(high), tunable.high)
    if not 0 < high - low < math.inf:
        raise LawError(
            f"{option('tunable', asked)} gives no range. Write it as {tunable.name}=LOW:HIGH, with "
            "the lower end first."
        )
    return tunable._replace(low=low, high=high)
