"""The PIDs that firmware really runs, one file each. A file defines `TARGET`."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from firmware_bridge.export.target import Target

NAMES = tuple(sorted(p.stem.replace("_", "-") for p in Path(__file__).parent.glob("[!_]*.py")))


def load(name: str) -> "Target":
    return importlib.import_module(f"{__name__}.{name.replace('-', '_')}").TARGET
