"""Serial-monitor captures: the terminal's time stamps, and `name:value` pairs."""

import re
from collections import Counter

from tuner.logs.layout import MAX_COLUMNS, too_wide

_STAMP = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_PREFIX = re.compile(rf"\s*(?:\[({_STAMP})\]|({_STAMP}) ?-?>) ?")
_PAIR = re.compile(
    r"([^\W\d][\w./°%]*(?: ?[(\[][^)\]]{0,20}[)\]])?)\"? *[:=]\s*"
    r"([-+]?(?:\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?|\.\d+|(?i:nan|inf|ovf))"
    r"(?: ?(?:[mµu]?s|min|h)\b(?! *[:=]))?)"
    r"(?![\dx:])"
)


def split_stamps(lines: list[str], sample: list[str]) -> list[str] | None:
    """Take the terminal's stamp off each line, in place. None if this is no such capture."""
    if 2 * sum(bool(_PREFIX.match(line)) for line in sample) <= len(sample):
        return None
    stamps = [""] * len(lines)
    for index, line in enumerate(lines):
        if match := _PREFIX.match(line):
            stamps[index], lines[index] = match[1] or match[2], line[match.end() :]
    return stamps


def tabulate_pairs(lines: list[str], sample: list[str], source: str) -> list[str] | None:
    """Rewrite pairs as tab-separated cells, in place, and give the names. None without pairs."""
    found = [_pairs(line) for line in sample]
    if 2 * sum(map(bool, found)) <= len(sample):
        return None
    # A name seen once is boot noise. One that is rare may be an input logged only as it changes.
    widest = sorted(map(len, filter(None, found)))[sum(map(bool, found)) // 2]
    seen = Counter(name for pairs in found for name in pairs)
    regular = {name for name, count in seen.items() if count > len(sample) / 20}
    places: dict[str, int] = {}
    row: dict[int, str] = {}
    opened = last_regular = 0
    for index, line in enumerate(lines):
        pairs = _pairs(line)
        if line.lstrip().startswith(("#", "//")) or not regular & pairs.keys():
            continue
        cells = {places.setdefault(name, len(places)): value for name, value in pairs.items()}
        if len(places) > MAX_COLUMNS:
            raise too_wide(source)
        if widest > 1 or not row or row.keys() & cells.keys():
            row, opened = {}, index
        row.update(cells)  # With one pair to a line, a row ends when a name comes again.
        last_regular = max(last_regular, *(places[name] for name in regular & pairs.keys()))
        texts = (row.get(place, "") for place in range(max(last_regular, *row) + 1))
        lines[index] = ""
        lines[opened] = "\t".join(texts) + "\t" * 8
    return list(places)


def _pairs(line: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for name, value in _PAIR.findall(line) if len(line) < 1000 else ():
        pairs[f"{name} {len(pairs) + 1}" if name in pairs else name] = value
    return pairs
