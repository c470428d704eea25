"""A plant's equations as a kernel takes them: recorded if they can be, and else jitted.

A recording has a digest, so its kernel is compiled once and then found in the cache.
"""

import functools
import itertools
from typing import Any, NamedTuple

from numba.extending import typeof_impl

from firmware_bridge.graph.graph import Graph, record
from plants.equations.compiled import Equations
from plants.equations.integration import on_lanes
from tuner.loop.tracing import opaque

_NUMBERS = itertools.count()


class _Functions(NamedTuple):
    rates: Any
    output: Any


@functools.lru_cache(32)
def recorded(equations: Equations) -> tuple[Graph, ...] | None:
    """Record a plant's rate and output equations as graphs.

    Returns None for equations that branch, index by a value or call what a graph cannot hold.
    """
    counts = 1, equations.system.nstates, 1, len(equations.names)
    try:
        graphs = tuple(
            record(lambda t, x, u, p, f=function: f(t[0], x, u, p), *counts)
            for function in equations.unbranched()
        )
        return graphs if equations.agrees(*graphs) else None
    except Exception:  # Numba may still take them, and else says why not.
        return None


@typeof_impl.register(Equations)
def _typeof(equations: Equations, _: Any) -> Any:
    if "_numba_type_" not in vars(equations):
        graphs = recorded(equations)
        functions = graphs or map(on_lanes, (equations.rates, equations.output))
        key = graphs or next(_NUMBERS)
        vars(equations)["_numba_type_"] = opaque(_Functions(*functions), key)
    return vars(equations)["_numba_type_"]
