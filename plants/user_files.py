"""A user's Python file: a plant, a cost or a law. It is run by path, so it may have any name."""

import runpy
import traceback
from pathlib import Path
from typing import Any


def run_file(path: Path, failure: type[ValueError]) -> dict[str, Any]:
    """Run a Python file, and return the names that it defines. Any error is raised as `failure`."""
    if not path.is_file():
        raise failure(f"There is no file {path}. Check the path.")
    try:
        return runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = next((f" at line {f.lineno}" for f in frames[::-1] if f.filename == str(path)), "")
        raise failure(f"{path} failed to run{line}: {error!r}. Correct it.") from None
