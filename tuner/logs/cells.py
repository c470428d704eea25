"""What one cell of a log means: a number, a time of day, a date, nothing, or text."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache

from firmware_bridge.messages import option
from tuner.errors import LogError

Parser = Callable[[str], float]
"""A cell's value, or NaN."""

_MISSING = re.compile(r"|[-+]?(nan|inf|infinity)|ovf|n/?a|#n/a|null|none|-+|\?", re.IGNORECASE)
_UNIT = r"%|°?[CFK]|°|℃|[mµμun]?s|min|h|m?[VAW]|rpm|RPM|Hz|[mc]?m|rad/s|deg|bar|k?Pa"
_NUMBER = re.compile(
    rf"'?([-+]?(?:\d{{1,3}}(?:[ '’.,]\d{{3}})+|\d+|(?=[.,]\d))(?:[.,]\d*)?(?:[eE][-+]?\d+)?)"
    rf" ?({_UNIT})?"
)
_BRACKETED = re.compile(r'[ "]*\([\d.,][^()]*\)[ "]*')
_SWITCH = {"off": 0.0, "false": 0.0, "low": 0.0, "on": 1.0, "true": 1.0, "high": 1.0}
_TYPESET = str.maketrans("−–", "--")
_CLOCK = r"(\d+):(\d\d)(?::(\d\d))?(?:[.,:](\d+))? ?([AaPp][Mm])?"
_TIME_OF_DAY = re.compile(_CLOCK)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_ORDERS = "%d %m %y", "%m %d %y", "%y %m %d"
_DATE = re.compile(
    rf"(\d{{1,4}})([-/.]| (?=[A-Za-z]))(\d\d?|(?i:{'|'.join(_MONTHS)})[a-z]*)\2(\d{{1,4}})"
    rf"(?:(?:T|_|,? +){_CLOCK} ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?)?"
)


def kind(cell: str) -> str:
    """Classify a cell as "missing", "number", "clock", "date" or "text"."""
    cell = _tidy(cell)
    if _MISSING.fullmatch(cell):
        return "missing"
    if cell.lower() in _SWITCH:
        return "number"
    for name, pattern in (("number", _NUMBER), ("clock", _TIME_OF_DAY), ("date", _DATE)):
        if pattern.fullmatch(cell):
            return name
    return "text"


def unit(cells: Sequence[str]) -> str:
    """Return the unit that most cells carry, such as the °C of 21.5°C. Mixed units are an error."""
    found = Counter(match[2] or "" for match in _numbers(cells))
    if len(units := [name for name, count in found.items() if name and count > 1]) > 1:
        raise LogError(f"A column mixes the units {' and '.join(units)}. Save it in one unit.")
    return found.most_common(1)[0][0] if found else ""


def decimal_mark(cells: Sequence[str]) -> str | None:
    """Return the decimal mark that these numbers show, or None if they are all like 1,234."""
    votes: Counter[str] = Counter()
    for match in _numbers(cells):
        marks = re.findall("[.,]", match[1])
        if len(marks) > 1 and len(set(marks)) == 1:
            votes["." if marks[0] == "," else ","] += 1
        elif marks and not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", match[1]):
            votes[marks[-1]] += 1
    return votes.most_common(1)[0][0] if votes else None


def brackets_negatives(cells: Sequence[str]) -> bool:
    """Return whether brackets mark negative numbers, as in a spreadsheet's accounting format.

    Brackets round every number are taken as mere layout.
    """
    return {bool(_BRACKETED.fullmatch(c)) for c in cells if kind(c) == "number"} == {True, False}


def number_parser(mark: str, accounting: bool = False) -> Parser:
    """Return a parser for numbers with this decimal mark. With `accounting`, (5) means -5."""
    grouping = "," if mark == "." else "."
    misplaced = re.compile(rf"(^[-+]?0?|\d{{4}})[{grouping}]|[{grouping}](?!\d{{3}}(\D|$))")
    plain = str.maketrans(mark, ".", f" '’{grouping}")

    def parse(cell: str) -> float:
        match = _NUMBER.fullmatch(_tidy(cell))
        if not match:
            return _SWITCH.get(_tidy(cell).lower(), math.nan)
        # A stray 21.5 among decimal commas can only mean one thing.
        stray = misplaced.search(match[1]) and mark not in match[1]
        sign = -1 if accounting and _BRACKETED.fullmatch(cell) else 1
        try:
            return sign * float(match[1].replace(",", ".") if stray else match[1].translate(plain))
        except ValueError:
            return math.nan

    return parse


def parse_clock(cell: str) -> float:
    """Convert a time of day to seconds since midnight, or NaN. 59:07.5 is minutes and seconds."""
    match = _TIME_OF_DAY.fullmatch(_tidy(cell))
    return _seconds(*match.groups()) if match else math.nan


def date_parser(cells: Sequence[str]) -> Parser:
    """Return a parser from dates like these, with any time of day, to seconds since 1970.

    Year, month and day are read in the order that makes the log shortest. In any other order,
    each midnight would be a jump of a month or a year.
    """

    def parser(order: str) -> Parser:
        def parse(cell: str) -> float:
            match = _DATE.fullmatch(_tidy(cell))
            if not match:
                return math.nan
            first, _, second, third, *clock, sign, hours, minutes = match.groups()
            midnight = _midnight(first, second, third, order)
            zone = int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0)) if sign else 0
            return midnight + (_seconds(*clock) if clock[0] else 0) - zone

        return parse

    def implausibility(parse: Parser) -> tuple[int, float]:
        stamps = [stamp for stamp in map(parse, cells) if not math.isnan(stamp)]
        return -len(stamps), max(stamps, default=0) - min(stamps, default=0)

    return min(map(parser, _DATE_ORDERS), key=implausibility)


def choose_mark(cells: Sequence[str], elsewhere: str | None, given: str | None) -> str:
    """Choose a column's decimal mark: the user's, else its numbers', else the whole file's."""
    if mark := given or decimal_mark(cells) or elsewhere:
        return mark
    numbers = [match[1] for match in _numbers(cells)]
    # 630 beside 1.676 is as doubtful as any lone 1,676.
    doubtful = ",." if any(re.fullmatch(r"-?[1-9]\d\d", number) for number in numbers) else ","
    if example := next((n for n in numbers if any(mark in n for mark in doubtful)), None):
        raise LogError(
            f"The mark in {example} may set off decimals or thousands. Say which is the decimal "
            f"mark, with {option('decimal', 'comma')} or {option('decimal', 'point')}."
        )
    return "."


def has_two_fields(cells: Sequence[str]) -> bool:
    """Return whether most cells are like 12:30, which may be either hh:mm or mm:ss."""
    return 2 * sum(bool(re.fullmatch(r"\d+:\d\d", _tidy(cell))) for cell in cells) > len(cells)


@lru_cache
def _midnight(first: str, second: str, third: str, order: str) -> float:
    """Return the start of a day in seconds since 1970, or NaN if it is no date in this order.

    A date that begins with a four-digit year is read as ISO 8601, whatever the order.
    """
    if second.isalpha():  # strptime's %b would take the names of the user's locale instead.
        second = str(_MONTHS.index(second[:3].lower()) + 1)
    for form in ("%Y %m %d", order, order.replace("%y", "%Y")):
        with suppress(ValueError):
            day = datetime.strptime(f"{first:0>2} {second} {third:0>2}", form)
            return day.replace(tzinfo=UTC).timestamp()
    return math.nan


def _seconds(first: str, second: str, third: str | None, fraction: str | None, half: str) -> float:
    part = float(f"0.{fraction or 0}")
    if third is None and fraction:
        return 60 * int(first) + int(second) + part
    hours = int(first) % 12 + 12 * (half.lower() == "pm") if half else int(first)
    return 3600 * hours + 60 * int(second) + int(third or 0) + part


def _numbers(cells: Sequence[str]) -> list[re.Match[str]]:
    return [match for cell in cells if (match := _NUMBER.fullmatch(_tidy(cell)))]


def _tidy(cell: str) -> str:
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_TYPESET)
    cell = cell.strip(' \t;"()[]')
    return f"-{cell[:-1]}" if cell[-1:] == "-" and cell[-2:-1].isdigit() else cell
