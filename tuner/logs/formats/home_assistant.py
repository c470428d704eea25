"""The history that Home Assistant downloads: a row for each change of an entity's state.

See _downloadHistory in its frontend's src/panels/history/ha-panel-history.ts.
"""

from dataclasses import replace

import numpy as np

from tuner.logs.events import Readings
from tuner.logs.file import LogFile
from tuner.logs.heating import ACTIONS, heating_table
from tuner.logs.long import Rows, header_in
from tuner.logs.names import key
from tuner.logs.reading import Reading
from tuner.logs.table import Table

_FIELDS = {"signal": "entityid", "value": "state", "time": "last(changed|updated)"}
_ATTRIBUTES = {
    "currenttemperature": "current temperature",
    "temperature": "target temperature",
    "hvacaction": "action",
}
_STATES = {"open": "1", "closed": "0"}


def recognises(file: LogFile) -> bool:
    return header_in(file, _FIELDS) is not None


def read(file: LogFile, reading: Reading) -> Table:
    header = header_in(file, _FIELDS)
    assert header
    rows = Rows(file, header, reading)
    states = [_STATES.get(state, state) for state in rows.texts(header.places["value"])]
    # A thermostat's state is its mode, in which "off" is no reading.
    series = [s for s in rows.series(states, True) if not s.name.startswith("climate.")]
    for place, name in enumerate(header.names):
        if attribute := _ATTRIBUTES.get(key(name)):
            found = rows.series([ACTIONS.get(text, text) for text in rows.texts(place)], True)
            series += [replace(each, name=f"{each.name} {attribute}") for each in found]
    recent = list(map(_without_statistics, series))
    table = heating_table(file.source, recent, reading, has_units=False)
    if any(len(a.time) < len(b.time) for a, b in zip(recent, series, strict=True)):
        table.notes.append("The oldest rows are hourly means, and are left out.")
    return table


def _without_statistics(series: Readings) -> Readings:
    """Drop the hourly means with which a download begins if its older states were purged."""
    hourly = np.argmin(np.append(series.time % 3600 == 0, True))
    if hourly < 3 or len(series.time) - hourly < 10:
        return series
    return series.between(series.time[hourly], np.inf)
