"""Somewhere for Numba to keep compiled code, however the package is installed.

Numba tries NUMBA_CACHE_DIR, then the package's own folders, then the user's cache. Where none is
writable, as for a service with no home, it refuses to define a cached function at all.
"""

import atexit
import contextlib
import os
import stat
import sys
from pathlib import Path


def provide_cache_folder() -> None:
    """Give Numba a private cache folder, if none of its usual ones is writable.

    Call it before any kernel is defined.
    """
    # Windows gives every account a cache folder.
    if sys.platform == "win32" or cache_folder():
        return
    try:
        os.environ["NUMBA_CACHE_DIR"] = _private_folder()
    except OSError:
        raise ImportError(
            "loop-tuner finds nowhere to keep compiled code. "
            "Set NUMBA_CACHE_DIR to a writable folder."
        ) from None
    if config := sys.modules.get("numba.core.config"):
        config.reload_config()


def cache_folder() -> Path | None:
    """Return the first of Numba's usual folders that is writable, if there is one."""
    return next(filter(_is_writable, _numbas_choices()), None)


def _numbas_choices() -> list[Path]:
    home = Path(os.path.expanduser("~"))  # noqa: PTH111  Path.home() raises for an unknown user.
    if sys.platform == "darwin":
        caches = home / "Library" / "Caches"
    else:
        caches = Path(os.environ.get("XDG_CACHE_HOME", home / ".cache"))
    given = os.environ.get("NUMBA_CACHE_DIR")
    usual = [Path(__file__).parent / "__pycache__", caches / "numba"]
    return [Path(given), *usual] if given else usual


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _private_folder() -> str:
    """Return a temporary folder that only this user can write to, as Numba runs what it caches."""
    import shutil
    import tempfile

    folder = Path(tempfile.gettempdir(), f"loop-tuner-{os.getuid()}")
    with contextlib.suppress(FileExistsError):
        folder.mkdir(0o700)
    found = folder.lstat()
    private = stat.S_ISDIR(found.st_mode) and stat.S_IMODE(found.st_mode) == 0o700
    if private and found.st_uid == os.getuid():
        return str(folder)
    for_this_run = tempfile.mkdtemp(prefix="loop-tuner-")
    atexit.register(shutil.rmtree, for_this_run, ignore_errors=True)
    return for_this_run
