"""An identification takes long to repeat, so a later one in the same folder keeps its files."""

import itertools
import re
import shutil
from pathlib import Path

from tuner.errors import InputError

_LOG = re.compile(r"log(-\d+)?\.csv")


def set_aside(folder: Path) -> list[Path]:
    """Number the folder's logs as earlier journals are, and copy its model likewise.

    So log.csv becomes log.1.csv, or the first such name that is free. Returns the new paths.
    """
    logs = sorted(path for path in folder.glob("log*.csv") if _LOG.fullmatch(path.name))
    if not logs:
        return []
    earlier = [*logs, *folder.glob("model.json")]
    for number in itertools.count(1):
        aside = [path.with_suffix(f".{number}{path.suffix}") for path in earlier]
        if not any(path.exists() for path in aside):
            break
    try:
        for old, new in zip(earlier, aside, strict=True):
            if old in logs:
                old.rename(new)
            else:
                shutil.copyfile(old, new)  # A design in the folder may still need it.
    except OSError as error:
        raise InputError(
            f"Cannot keep {old} as {new.name}: {error.strerror}. Choose another --out."
        ) from None
    return aside
