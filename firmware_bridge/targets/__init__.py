"""The laws that firmware really runs, one file each. A file defines `TARGET`."""

import functools
import importlib
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from firmware_bridge.export.target import Target

NAMES = tuple(sorted(p.stem.replace("_", "-") for p in Path(__file__).parent.glob("[!_]*.py")))
MPC_NAMES = tuple(name for name in NAMES if name.endswith("-mpc"))
PID_NAMES = tuple(name for name in NAMES if name not in MPC_NAMES)


@functools.cache
def load(name: str, **settings: float) -> "Target":
    """Load a target by name, with the firmware's own `settings`.

    An unknown one raises TypeError.
    """
    target = importlib.import_module(f"{__name__}.{name.replace('-', '_')}").TARGET
    return target.configured(**settings) if settings else target
