"""A plant from the catalog or from a user's Python file."""

import runpy
from pathlib import Path
from typing import Any

from plants import catalog
from plants.errors import PlantError


def load_plant(name: str) -> tuple[Any, Any]:
    """The file's `plant` and its `bounds`. It is run by path, so it may have any name."""
    path = catalog.FILES.get(name) or Path(name)
    if not path.is_file():
        raise PlantError(f"There is no file {path}. Check the path.")
    try:
        defined = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        raise PlantError(f"{path} failed to run: {error!r}. Correct it.") from None
    if "plant" not in defined:
        raise PlantError(f"{path} defines no `plant`. Add: plant = control.nlsys(...).")
    return defined["plant"], defined.get("bounds", {})
