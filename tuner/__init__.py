"""From a logged step to a robust PID controller in C.

The names in `__all__` are the public interface. Each loads on first use, which keeps
`tuner --help` clear of Numba and python-control.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

from tuner.numba_cache import provide_cache_folder
from tuner.results.presenter import Presenter, bind_presenter

if TYPE_CHECKING:
    from firmware_bridge.errors import RigError
    from firmware_bridge.laws.composition import Cascade, Parallel, Series
    from firmware_bridge.laws.law import ControlLaw
    from firmware_bridge.laws.parameters import Gain, Number, Time
    from firmware_bridge.laws.pid import Pid
    from firmware_bridge.link.custom import CustomRig
    from tuner.designs.check import check
    from tuner.designs.judging.verdict import Verdict, verdict
    from tuner.designs.tune import tune
    from tuner.errors import InfeasibleError
    from tuner.exports.export import export
    from tuner.models.fit import fit
    from tuner.results.check import Check
    from tuner.results.design import Design
    from tuner.results.model import Model
    from tuner.rigs.connect import connect
    from tuner.rigs.emulation import emulate
    from tuner.search.library import minimize, pareto
    from tuner.search.optimizer import Optimizer, ParetoOptimizer, ParetoResult, SearchResult
    from tuner.storage.files import load, save

_NAMES = {
    "firmware_bridge.errors": "RigError",
    "firmware_bridge.laws.composition": "Cascade Parallel Series",
    "firmware_bridge.laws.law": "ControlLaw",
    "firmware_bridge.laws.parameters": "Gain Number Time",
    "firmware_bridge.laws.pid": "Pid",
    "firmware_bridge.link.custom": "CustomRig",
    "tuner.errors": "InfeasibleError",
    "tuner.exports.export": "export",
    "tuner.storage.files": "load save",
    "tuner.models.fit": "fit",
    "tuner.designs.judging.verdict": "Verdict verdict",
    "tuner.results.check": "Check",
    "tuner.results.design": "Design",
    "tuner.results.model": "Model",
    "tuner.rigs.connect": "connect",
    "tuner.rigs.emulation": "emulate",
    "tuner.search.library": "minimize pareto",
    "tuner.search.optimizer": "Optimizer ParetoOptimizer ParetoResult SearchResult",
    "tuner.designs.check": "check",
    "tuner.designs.tune": "tune",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'tuner' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__


def _notebook() -> Presenter:
    import tuner.notebook

    return tuner.notebook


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
bind_presenter(_notebook)
