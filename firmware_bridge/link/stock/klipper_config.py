"""Whether Klipper's idle timeout can serve as a dead man's switch, from the printer's settings."""

import re
from typing import Any

Settings = dict[str, Any]
"""Klipper's `configfile.settings`: each section's options, by its name in lower case."""

_RELIED_ON = "turn_off_heaters", "set_idle_timeout", "set_heater_temperature", "g4"

_CANNOT_FAIL = "m18", "m84", "m107", "m117", "m400", "g90", "g91"
"""G-code commands that succeed at once, even on a printer that is not homed."""

_STOCK_CONDITION = re.compile(r"{% *if 'heaters' in printer *%}(.*?){% *endif *%}", re.DOTALL)
_STARTS_A_TIMER = re.compile(r"update_delayed_gcode(?!.*\bduration=0(\.0*)?\s*$)", re.MULTILINE)
_UNREADABLE_COMMAND = re.compile(r"^\s*(!|{(?![%#]|\s*action_))", re.MULTILINE)
"""Matches a line whose command cannot be read: one that a template computes, or Kalico's Python."""


def why_unguarded(settings: Settings) -> str | None:
    """Why the idle timeout may leave the heaters on when the host falls silent.

    None if it is safe.
    """
    if replaced := [name for name in _RELIED_ON if f"gcode_macro {name}" in settings]:
        return f"a macro replaces {replaced[0].upper()}"
    if not _idle_script_turns_heaters_off(settings):
        return (
            "the G-code of its [idle_timeout] may not reach TURN_OFF_HEATERS, which should be its "
            "first line, with no template code anywhere"
        )
    if repeating := repeating_gcodes(settings):
        return (
            f"[delayed_gcode {repeating[0]}] can repeat, and so keep the idle timeout from firing"
        )
    return None


def repeating_gcodes(settings: Settings) -> list[str]:
    """The names of the delayed G-codes that can start a timer, themselves or through a macro.

    Any fan, pin, LED or heater command that they then send restarts the idle timeout.
    """
    macros = _scripts(settings, "gcode_macro")

    def starts_a_timer(script: str) -> bool:
        unread, called = [script], set[str]()
        while unread:
            text = unread.pop()
            if _STARTS_A_TIMER.search(text) or _UNREADABLE_COMMAND.search(text):
                return True
            new = (set(re.findall(r"[\w.]+", text)) & macros.keys()) - called
            called |= new
            unread += [macros[name] for name in new]
        return False

    delayed = _scripts(settings, "delayed_gcode")
    return [name for name, script in delayed.items() if starts_a_timer(script)]


def _idle_script_turns_heaters_off(settings: Settings) -> bool:
    """Whether the idle timeout's G-code is sure to reach TURN_OFF_HEATERS.

    Klipper renders the whole template first, and then runs its lines up to the first error.
    """
    template = settings.get("idle_timeout", {}).get("gcode", "TURN_OFF_HEATERS")
    script = _STOCK_CONDITION.sub(r"\1", template).lower()
    if "{" in script or _UNREADABLE_COMMAND.search(script):
        return False
    for line in script.splitlines():
        if words := line.partition(";")[0].split():
            if words == ["turn_off_heaters"]:
                return True
            if words[0] not in _CANNOT_FAIL or f"gcode_macro {words[0]}" in settings:
                return False
    return False


def _scripts(settings: Settings, kind: str) -> dict[str, str]:
    """The G-code of each section of that kind by its name, in lower case."""
    return {
        section.split()[-1]: str(options.get("gcode", "")).lower()
        for section, options in settings.items()
        if section.startswith(f"{kind} ")
    }
