"""Files as machines write them, known by their content. Each file here is one format.

It defines `recognises(file)` and `read(file, reading)`. The latter gives a table, whose columns
are then chosen like any other's, or a record of each experiment.
"""

import importlib
import pkgutil
from pathlib import Path
from types import ModuleType

from plants.logs.delimited import read_table
from plants.logs.file import LogFile, open_log
from plants.logs.reading import Reading
from plants.logs.record import Record
from plants.logs.table import Table


def read(file: LogFile, reading: Reading) -> Table | list[Record]:
    if module := _format_of(file):
        return module.read(file, reading)
    return read_table(file.lines(), file.source, reading.decimal)


def is_known(path: Path) -> bool:
    return _format_of(open_log(path)) is not None


def _format_of(file: LogFile) -> ModuleType | None:
    names = (found.name for found in pkgutil.iter_modules(__path__))
    modules = (importlib.import_module(f"{__name__}.{name}") for name in names)
    return next((module for module in modules if module.recognises(file)), None)
