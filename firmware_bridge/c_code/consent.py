"""Which code this user has had compiled, by naming its files. No other is ever compiled.

A design holds its source, and may come from anyone. As Jupyter does for notebooks, a digest of the
code is kept in the user's cache, which no design can write to.
"""

import contextlib
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from firmware_bridge.c_code.tunables import Tunable, rewritten
from firmware_bridge.errors import LawError
from firmware_bridge.messages import option
from firmware_bridge.user_file import UserFile

_IN_THIS_PROCESS: set[Path] = set()


def record_consent(files: Sequence[UserFile], tunables: Sequence[Tunable]) -> None:
    _IN_THIS_PROCESS.add(marker := _marker(files, tunables))
    with contextlib.suppress(OSError):
        marker.parent.mkdir(parents=True, exist_ok=True)
        marker.touch()


def require_consent(files: Sequence[UserFile], tunables: Sequence[Tunable]) -> None:
    marker = _marker(files, tunables)
    if marker not in _IN_THIS_PROCESS and not os.path.exists(marker):  # noqa: PTH110  It never raises.
        raise LawError(
            f"This needs to run the design's {files[0].name}, which you have not tuned or checked "
            "on this computer, and a design may come from anyone. If you trust that code, give "
            f"its files to tuner check once, with {option('controller', files[0].name)} and the "
            "same function and tunables."
        )


def _marker(files: Sequence[UserFile], tunables: Sequence[Tunable]) -> Path:
    """Return the file that marks consent to this code, whatever its tunables' values are."""
    texts = sorted(file.plain for file in rewritten(files, tunables, lambda _: "0"))
    return folder() / hashlib.sha256(ascii(texts).encode()).hexdigest()


def folder() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(cache, "loop-tuner", "compiled")
