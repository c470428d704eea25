"""Files as machines write them, known by their content. Each file here is one format.

It defines `recognises(file)` and `read(file, reading)`. The latter gives a table, whose columns
are then chosen like any other's; or a record of each experiment; or the file that is inside it.
"""

import importlib
import pkgutil
from pathlib import Path
from types import ModuleType

from plants.record import Record
from tuner.errors import LogError
from tuner.logs.delimited import read_table
from tuner.logs.file import LogFile, open_log
from tuner.logs.reading import Reading
from tuner.logs.table import Table

_DEEPEST = 4


def read(file: LogFile, reading: Reading) -> Table | list[Record]:
    return unpacked(file, reading)[0]


def unpacked(file: LogFile, reading: Reading) -> tuple[Table | list[Record], Reading]:
    """Read a file by its format, opening any archives or workbooks on the way.

    Return its table or records, and the options less those that the containers have settled.
    """
    for _ in range(_DEEPEST):
        if module := _format_of(file):
            found = module.read(file, reading)
        else:
            found = read_table(file.lines(), file.source, reading.decimal)
        if not isinstance(found, LogFile):
            (found if isinstance(found, Table) else found[0]).notes.extend(file.notes)
            return found, reading
        file, reading = found, reading.replace(**found.settled)
    raise LogError(f"{file.source} is an archive within archives. Unpack it.")


def is_known(path: Path) -> bool:
    return _format_of(open_log(path)) is not None


def _format_of(file: LogFile) -> ModuleType | None:
    names = (found.name for found in pkgutil.iter_modules(__path__))
    modules = (importlib.import_module(f"{__name__}.{name}") for name in names)
    return next((module for module in modules if module.recognises(file)), None)
