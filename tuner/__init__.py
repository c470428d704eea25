"""From a logged step to a robust PID controller in C.

The names in `__all__` are the public interface. Each loads on first use, which keeps
`tuner --help` clear of Numba and python-control.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

from tuner.numba_cache import provide_cache_folder

if TYPE_CHECKING:
    from tuner.errors import InfeasibleError
    from tuner.exporting.export import export
    from tuner.files import load, save
    from tuner.fitting.fit import fit
    from tuner.results.check import Check
    from tuner.results.design import Design
    from tuner.results.model import Model
    from tuner.search.library import minimize, pareto
    from tuner.search.optimizer import Optimizer, ParetoOptimizer, ParetoResult, SearchResult
    from tuner.tuning.check import check
    from tuner.tuning.tune import tune

__all__ = [
    "Check",
    "Design",
    "InfeasibleError",
    "Model",
    "Optimizer",
    "ParetoOptimizer",
    "ParetoResult",
    "SearchResult",
    "check",
    "export",
    "fit",
    "load",
    "minimize",
    "pareto",
    "save",
    "tune",
]

_HOMES = {
    "Check": "results.check",
    "Design": "results.design",
    "InfeasibleError": "errors",
    "Model": "results.model",
    "Optimizer": "search.optimizer",
    "ParetoOptimizer": "search.optimizer",
    "ParetoResult": "search.optimizer",
    "SearchResult": "search.optimizer",
    "check": "tuning.check",
    "export": "exporting.export",
    "fit": "fitting.fit",
    "load": "files",
    "minimize": "search.library",
    "pareto": "search.library",
    "save": "files",
    "tune": "tuning.tune",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'tuner' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tuner.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def _refuse_shadows() -> None:
    for package in ("hil", "plants", "firmware_bridge"):
        found = importlib.util.find_spec(package)
        ours = Path(__file__).resolve().parents[1] / package
        if found and found.origin and Path(found.origin).resolve().parent != ours:
            raise ImportError(
                f"{found.origin} hides loop-tuner's own package {package!r}. "
                f"Rename it, for example to my_{package}."
            )


_refuse_shadows()
provide_cache_folder()
