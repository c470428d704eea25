"""A log in a .gz or a .zip file."""

from plants.errors import LogError
from plants.logs import packed
from plants.logs.file import GZIP, ZIP, LogFile
from plants.logs.formats import workbook
from plants.logs.reading import Reading


def recognises(file: LogFile) -> bool:
    return file.data.startswith((GZIP, ZIP)) and not workbook.recognises(file)


def read(file: LogFile, reading: Reading) -> LogFile:
    if file.data.startswith(GZIP):
        return LogFile(file.source, packed.inflated(file, file.data, "a gzip file"))
    members = packed.members(file)
    names = [name for name in members if not name.startswith("__MACOSX/")]
    # A printer's interface bundles its other logs with Klipper's.
    names = [name for name in names if name.endswith("klippy.log")] or names
    if len(names) != 1:
        raise LogError(
            f"{file.source} is an archive of {len(names)} files. Unpack it, and give the log."
        )
    return LogFile(f"{file.source}, {names[0]}", members[names[0]])
