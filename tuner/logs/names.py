"""What a column's name suggests that it holds."""

import re
import unicodedata
from functools import cache

from tuner.logs.table import Column

POSITION_WORDS = r"pos\w*|angle|height|distance|rotations"
SPEED_WORDS = r"speed|rpm|vel\w*"

_WORDS = {
    "time": r"time.*|tiempo|zeit.*|temps|tempo|.*stamp|millis|micros|[mu]s|secs?|seconds?|elapsed",
    "index": r"index|idx|samples?|row|scan|record|unnamed",
    "setpoint": r"sp\d?|sv|set|setpoint|setpt|settemp|ref|reference|target|soll.*|"
    r"consigna|desired|goal|r",
    "input": r"u\d?|in|input|pwm|duty|heater|power|op|mv|co|control|cmd|command|drive|throttle|"
    r"actuator|valve|pump|entrada|eingang|stell.*|leistung",
    "surroundings": r"amb|ambient|room|env|outside",
    "supply": r"volt.*|spannung|tension",
    "output": r"y\d?|out|output|pv|temp\d?|temperat.*|t\d|speed|rpm|vel.*|vitesse|drehzahl|pos.*|"
    r"level|meas.*|en?con?der|angle|sensor|pressure|flow|salida|ausgang|ist.*",
    # These count only where the names above leave the question open.
    "effort": r"torque|force|thrust|effort|relay|ssr|(axis|pid)?sum",
    "response": r"gyro.*|pitch|roll|yaw|heading|tilt|theta|omega|height|distance|[vi]out",
    "position": rf"{POSITION_WORDS}|theta",
    "speed": rf"{SPEED_WORDS}|omega",
    "temperature": r"temp\d?|temperat.*|t\d",
    "influence": r"fan|door|load|wind|inlet|feed|supply|batt.*|vbat.*|outdoor|disturb.*",
    "controller": r"err.*|[pidf]?term|k[pid]|pid.*|prop|proportional|integ.*|deriv.*|ff|"
    r"(feed)?forward|mode",
    "consequence": r"[epidf]|filt.*|raw|smooth.*|avg|average|mean|est|estimate.*|accel.*|current",
}
_WHOLE_NAMES = {"time": "t", "index": "n|k|i|no|nr|id|reading|count|line|point", "input": r"q\d?"}


def words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", spaced).casefold())


def bare(name: str) -> str:
    """Strip a bracketed unit from a column's name."""
    return re.sub(r"[(\[].*", "", name) or name


def key(name: str) -> str:
    """Normalise a field's name, so that its case, spacing, punctuation and unit do not matter."""
    return "".join(words(re.sub(r"\(.*", "", unicodedata.normalize("NFKC", name))))


def stem_and_number(column: Column) -> tuple[set[str], int | None]:
    """Split a name such as Heater 2, T2 or gyro[2] into its words and its last number."""
    name = bare(re.sub(r"\[(\d+)\]", r" \1", column.name))
    numbers = re.findall(r"\d+", name)
    return set(words(re.sub(r"\d", " ", name))), int(numbers[-1][-9:]) if numbers else None


def named(column: Column, *roles: str, numbered: bool = False) -> bool:
    """Whether the name suggests any of these roles. If `numbered`, pwm2 counts as pwm does."""
    found = words(bare(column.name))
    if numbered:
        found += [word.rstrip("0123456789") for word in found if len(word) > 2]
    whole_name, one_word = _patterns(roles)
    return bool(whole_name.fullmatch(" ".join(found))) or any(map(one_word.fullmatch, found))


@cache
def _patterns(roles: tuple[str, ...]) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Compile two patterns for these roles: one for a whole name, one for a word."""
    whole_names = "|".join(_WHOLE_NAMES.get(role, "-") for role in roles)
    return re.compile(whole_names), re.compile("|".join(_WORDS[role] for role in roles))
