"""A log's other sensors: the columns that may measure the machine, beside the chosen output."""

from itertools import islice
from typing import Any

import numpy as np

from plants.record import Record
from tuner.logs import formats
from tuner.logs.behaviour import filled, held, varies
from tuner.logs.file import LogFile
from tuner.logs.frames import table_of
from tuner.logs.names import named
from tuner.logs.read import MAX_MAGNITUDE
from tuner.logs.reading import Reading
from tuner.logs.table import Column, Table

MAX_SENSORS = 100
"""Each takes some hundredths of a second to examine, so later columns are passed over."""


def other_sensors(log: Any, reading: Reading, record: Record) -> dict[str, np.ndarray]:
    """Return the readings of the log's other sensors at the record's rows, by label.

    `record` must have been read from this log.
    """
    table = formats.unpacked(log, reading)[0] if isinstance(log, LogFile) else table_of(log)
    if not isinstance(table, Table):
        return {}
    order = np.argsort(table.lines, kind="stable")
    rows = order[np.searchsorted(table.lines[order], record.lines)]
    others = (c for c in table.columns if c.label not in record.labels and _may_be_sensor(c))
    sensors = {}
    for column in islice(others, MAX_SENSORS):
        if (is_sound := np.abs(column.values) <= MAX_MAGNITUDE).any():
            sensors[column.label] = held(np.where(is_sound, column.values, np.nan))[rows]
    return sensors


def _may_be_sensor(column: Column) -> bool:
    if column.kind in ("clock", "date") or not (filled(column) and varies(column)):
        return False
    if named(column, "time", "index", "setpoint", "controller", "surroundings"):
        return False
    return named(column, "output", "response") or not named(column, "input", "consequence")
