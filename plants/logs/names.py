"""What a column's name suggests that it holds."""

import re
import unicodedata

from plants.logs.table import Column

_WORDS = {
    "time": r"time.*|tiempo|zeit.*|temps|tempo|.*stamp|millis|micros|[mu]s|secs?|seconds?|elapsed",
    "index": r"index|idx|samples?|row|scan|record|unnamed",
    "setpoint": r"sp\d?|set|setpoint|setpt|settemp|ref|reference|target|soll.*|consigna|desired|r",
    "input": r"u\d?|in|input|pwm|duty|heater|power|op|mv|co|control|cmd|command|drive|throttle|"
    r"actuator|valve|pump|entrada|eingang|stell.*|leistung",
    "surroundings": r"amb|ambient|room|env|outside",
    "supply": r"volt.*|spannung|tension",
    "output": r"y\d?|out|output|pv|temp\d?|temperat.*|t\d|speed|rpm|vel.*|vitesse|drehzahl|pos.*|"
    r"level|meas.*|en?con?der|angle|sensor|pressure|flow|salida|ausgang|ist.*",
}
_WHOLE_NAMES = {"time": "t", "index": "n|k|i|no|nr|id|reading|count|line|point", "input": r"q\d?"}


def words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", spaced).casefold())


def named(column: Column, *roles: str) -> bool:
    """Whether the name suggests any of these roles. A unit in brackets says nothing about that."""
    found = words(re.sub(r"[(\[].*", "", column.name) or column.name)
    return any(
        re.fullmatch(_WHOLE_NAMES.get(role, "-"), " ".join(found))
        or any(re.fullmatch(_WORDS[role], word) for word in found)
        for role in roles
    )
