"""The commented project that `tuner init` writes, with a line for every declared key."""

import json
import textwrap

import tomli_w

from tuner.options.option import Option
from tuner.storage.project import FORMAT, OPTIONS, TABLES

_OPENING = f"""\
# A tuning, to keep in git and to rerun:
#
#     tuner tune project.toml --out out
#
# Remove a # to use a key. Paths count from this file's folder.
# A flag on the command line overrides the key of the same name.
format = {FORMAT}
"""
_SOURCES = """\
## Give a log, a model or an expression, or else equations. For a list, the worst case is tuned.
{log}
# model = "out/model.json"
{unused}expression = "0.3*exp(-6*s)/((120*s+1)*(15*s+1))"
"""


def template(log: str | None, limits: tuple[float, float] | None) -> str:
    """Return a commented project. Without a log, it tunes an example plant as it stands."""
    sources = _SOURCES.format(
        log=tomli_w.dumps({"log": log}).rstrip() if log else '# log = "log.csv"',
        unused="# " if log else "",
    )
    chosen = {"limits": json.dumps(limits)} if limits else {}
    tables = []
    for table in TABLES:
        entries = [_entry(each, chosen.get(each.name)) for each in OPTIONS if each.table == table]
        entries = [sources, *entries] if table == "plant" else entries
        tables.append(f"[{table}]\n" + "\n".join(entries))
    return "\n".join([_OPENING, *tables])


def _entry(option: Option, value: str | None) -> str:
    """Return an option's help as a comment, and its key: in use, or else as an example."""
    help, kind = option.description, option.type
    if kind.choices:
        help += f" One of {', '.join(kind.choices)}{', or a .py file' if kind.takes_file else ''}."
    help = textwrap.fill(
        help, 100, initial_indent="## ", subsequent_indent="## ", break_on_hyphens=False
    )
    example = option.example or json.dumps(option.default or [*kind.choices, True][0])
    line = f"{option.key} = {value}" if value else f"# {option.key} = {example}"
    return f"{help}\n{line}\n"
