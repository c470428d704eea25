"""Groups a process historian's tags, such as TIC101.PV, TIC101.OP and TIC101.SP, into loops."""

import re
from collections import defaultdict

import numpy as np

from firmware_bridge.messages import option
from tuner.errors import LogError
from tuner.logs.behaviour import varies
from tuner.logs.choices import Choices, pick_all
from tuner.logs.names import bare
from tuner.logs.reading import Reading
from tuner.logs.table import Column, Table

_ROLES = {"output": "PV|MEAS", "input": "OP|MV|CO|CV|OUT|CVEU|LMN", "reference": "SP|SV|SPT|SET"}
_TAG = re.compile(
    rf"(.*\d.*?)[._:/ -]({'|'.join(_ROLES.values())})(?:[._](?:F_)?CV|\.VALUE)?", re.IGNORECASE
)


def loop_in(table: Table, reading: Reading) -> dict[str, Choices]:
    """Return one tagged loop's column numbers by role, or nothing if the table has no such loop.

    It is the loop of which the user has named a column, or else the only one whose drive moves.
    """
    loops: dict[str, dict[str, Column]] = defaultdict(dict)
    for column in table.columns:
        if (tag := _TAG.fullmatch(bare(column.name).strip())) and np.isfinite(column.values).any():
            role = next(r for r, ends in _ROLES.items() if tag[2].upper() in ends.split("|"))
            loops[tag[1]].setdefault(role, column)
    whole = [loop for loop in loops.values() if {"input", "output"} <= loop.keys()]
    if not whole or (reading.input is not None and reading.output is not None and len(whole) < 2):
        return {}
    given = pick_all(table, reading.output, "output") + pick_all(table, reading.input, "input")
    if given:
        whole = [loop for loop in whole if all(column in loop.values() for column in given)]
    else:
        whole = [loop for loop in whole if varies(loop["input"])] or whole
    if len(whole) > 1:
        names = ", ".join(loop["output"].name for loop in whole[:30])
        raise LogError(
            f"{table.source} holds {len(whole)} loops. Set {option('output')} to one of: {names}."
        )
    taken = given + pick_all(table, reading.disturbance, "disturbance")
    return {role: c.number for loop in whole for role, c in loop.items() if c not in taken}
