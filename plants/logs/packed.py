"""Compressed files, unpacked within a limit."""

import io
import zipfile
import zlib

from plants.errors import LogError
from plants.logs.file import MAX_BYTES, LogFile

_MOST_MEMBERS = 2000


def members(file: LogFile) -> dict[str, bytes]:
    """The files in a ZIP archive. One that is larger than it says fails its checksum."""
    try:
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            listed = [each for each in archive.infolist() if not each.is_dir()]
            if sum(each.file_size for each in listed) > MAX_BYTES or len(listed) > _MOST_MEMBERS:
                raise too_packed(file)
            if any(each.compress_type not in (0, zipfile.ZIP_DEFLATED) for each in listed):
                raise NotImplementedError
            return {each.filename: archive.open(each).read(each.file_size + 1) for each in listed}
    except (RuntimeError, NotImplementedError):
        raise LogError(
            f"{file.source} has a password, or an unusual compression. Unpack it yourself."
        ) from None
    except LogError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError):
        raise damaged(file, "a workbook or a ZIP archive") from None


def inflated(file: LogFile, data: bytes, kind: str, used: int = 0) -> bytes:
    """A gzip or zlib stream. Earlier ones in the file have `used` some of the limit."""
    stream, room = zlib.decompressobj(wbits=47), MAX_BYTES - used
    try:
        found = stream.decompress(data, room + 1)
    except zlib.error:
        raise damaged(file, kind) from None
    if len(found) > room:
        raise too_packed(file)
    if not stream.eof:
        raise damaged(file, kind)
    return found


def damaged(file: LogFile, kind: str) -> LogError:
    return LogError(
        f"{file.source} is {kind}, but is cut short or damaged. Copy it again, or save it as CSV."
    )


def too_packed(file: LogFile) -> LogError:
    return LogError(
        f"{file.source} unpacks to over the limit of {MAX_BYTES // 10**6} MB. Save only the part "
        "around the experiment."
    )
