"""A plant from the catalog or from a user's Python file."""

from pathlib import Path
from typing import Any

from plants import catalog
from plants.errors import PlantError
from plants.user_files import run_file


def load_plant(name: str) -> tuple[Any, Any]:
    """Run a catalog plant's file, or a user's, and return its `plant` and its `bounds`."""
    path = catalog.FILES.get(name) or Path(name)
    defined = run_file(path, PlantError)
    if name in catalog.FILES:
        defined["plant"] = defined["system"]
    if "plant" not in defined:
        raise PlantError(f"{path} defines no `plant`. Add: plant = control.nlsys(...).")
    return defined["plant"], defined.get("bounds", {})
