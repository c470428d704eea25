"""Unpacks compressed files and archives, within a limit on their size."""

import gzip
import io
import tarfile
import zipfile
import zlib
from itertools import islice

from tuner.errors import LogError
from tuner.logs.file import MAX_BYTES, LogFile

_MOST_MEMBERS = 2000


def members(file: LogFile) -> dict[str, bytes]:
    """Unpack a ZIP archive's files, by name.

    One that is larger than it claims fails its checksum.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            listed = [each for each in archive.infolist() if not each.is_dir()]
            if sum(each.file_size for each in listed) > MAX_BYTES or len(listed) > _MOST_MEMBERS:
                raise too_packed(file)
            if any(each.compress_type not in (0, zipfile.ZIP_DEFLATED) for each in listed):
                raise NotImplementedError
            names = {each.filename for each in listed}
            start = min((each.header_offset for each in archive.infolist()), default=0)
            if len(names) < len(listed) or start > 0:
                raise _joined(file)
            return {each.filename: archive.open(each).read(each.file_size + 1) for each in listed}
    except (RuntimeError, NotImplementedError):
        raise LogError(
            f"{file.source} has a password, or an unusual compression. Unpack it yourself."
        ) from None
    except LogError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError):
        raise damaged(file, "a workbook or a ZIP archive") from None


def tar_members(file: LogFile) -> dict[str, bytes]:
    """Unpack a tar archive's files, by name."""
    try:
        with tarfile.open(fileobj=io.BytesIO(file.data), mode="r:", ignore_zeros=True) as archive:
            listed = [each for each in islice(archive, _MOST_MEMBERS + 1) if each.isfile()]
            if sum(each.size for each in listed) > MAX_BYTES or archive.next():
                raise too_packed(file)
            if len({each.name for each in listed}) < len(listed):
                raise _joined(file)
            return {each.name: own.read() for each in listed if (own := archive.extractfile(each))}
    except tarfile.TarError:
        raise damaged(file, "a tar archive") from None


def gunzipped(file: LogFile) -> bytes:
    """Decompress and join all members of a gzip file. A logger that appends writes several."""
    try:
        found = gzip.GzipFile(fileobj=io.BytesIO(file.data)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise damaged(file, "a gzip file") from None
    if len(found) > MAX_BYTES:
        raise too_packed(file)
    return found


def inflated(file: LogFile, data: bytes, kind: str, used: int) -> bytes:
    """Decompress a zlib stream.

    `used` is how many bytes of the limit earlier streams have taken.
    """
    stream, room = zlib.decompressobj(), MAX_BYTES - used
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


def _joined(file: LogFile) -> LogError:
    return LogError(
        f"{file.source} holds two files of one name, or is several archives joined. Unpack it, "
        "and give the log."
    )


def too_packed(file: LogFile) -> LogError:
    return LogError(
        f"{file.source} unpacks to over the limit of {MAX_BYTES // 10**6} MB. Save only the part "
        "around the experiment."
    )
