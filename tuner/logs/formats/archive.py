"""A log in a .gz, .zip or .tar file."""

import re

from tuner.errors import LogError
from tuner.logs import packed
from tuner.logs.file import GZIP, ZIP, LogFile
from tuner.logs.formats import workbook
from tuner.logs.reading import Reading


def recognises(file: LogFile) -> bool:
    return file.is_tar or (file.data.startswith((GZIP, ZIP)) and not workbook.recognises(file))


def read(file: LogFile, reading: Reading) -> LogFile:
    if file.data.startswith(GZIP):
        return LogFile(file.source, packed.gunzipped(file))
    members = packed.tar_members(file) if file.is_tar else packed.members(file)
    # macOS adds a file of attributes beside each.
    names = [name for name in members if not re.search(r"^__MACOSX/|(^|/)\._", name)]
    # A printer's interface bundles its other logs with Klipper's.
    names = [name for name in names if name.endswith("klippy.log")] or names
    if len(names) != 1:
        raise LogError(
            f"{file.source} is an archive of {len(names)} files. Unpack it, and give the log."
        )
    return LogFile(f"{file.source}, {names[0]}", members[names[0]])
