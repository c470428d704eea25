"""A python-control `nlsys` as two functions of tuples, checked against the original."""

import math
import numbers
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit, objmode, types
from numba.extending import overload
from numba.np.unsafe.ndarray import to_fixed_tuple

from plants.equations.effects import IDEAL
from plants.equations.elementary import OPTIONS
from plants.equations.rewrite import jitted, unbranched
from plants.equations.system import System
from plants.errors import PlantError
from plants.linear import MAX_ORDER

Plain = Callable[[float, np.ndarray, float, np.ndarray], np.ndarray]


class Equations:
    """A nonlinear plant's state and output equations, compiled for speed.

    `rates` and `output` take (t, state, input, parameters), and return tuples. Each is jitted when
    first used, in the fastest of three forms that agrees with the original: tuples throughout,
    which vectorises; arrays, for functions that do array arithmetic; or calls back into Python,
    when `slow` says why.
    """

    def __init__(
        self, system: Any, names: list[str], probes: list[tuple[np.ndarray, float, np.ndarray]]
    ) -> None:
        self.system, self.names, self._probes = system, names, probes
        self._functions = system.updfcn, system.outfcn or _first_state
        self._expected = self._probed(0, self.plain_rates), self._probed(1, self.plain_output)

    @property
    def rates(self) -> Any:
        return self._jitted[0][0]

    @property
    def output(self) -> Any:
        return self._jitted[1][0]

    @property
    def slow(self) -> str:
        return self._jitted[0][1] or self._jitted[1][1]

    def unbranched(self) -> list[Any]:
        """The rate and output functions, rewritten so that they can be recorded as graphs.

        They take the input as a tuple of one, and have not been checked against the originals.
        """
        return [unbranched(function, self.names) for function in self._functions]

    def agrees(self, rates: Any, output: Any) -> bool:
        return self._matches(0, rates) and self._matches(1, output)

    def plain_rates(self, t: float, x: np.ndarray, u: float, values: np.ndarray) -> np.ndarray:
        return self._call(self._functions[0], t, x, u, values)

    def plain_output(self, t: float, x: np.ndarray, u: float, values: np.ndarray) -> np.ndarray:
        return self._call(self._functions[1], t, x, u, values)

    def fingerprint(self, values: np.ndarray) -> list[float]:
        """Rates and outputs at some fixed points, by which to know these equations again."""
        points = [(size * np.linspace(1, 1.5, self.system.nstates), size) for size in (0.3, 3, 30)]
        found = [
            f(0.0, x, u, values) for x, u in points for f in (self.plain_rates, self.plain_output)
        ]
        return np.nan_to_num(np.concatenate(found)).tolist()

    def _call(
        self, function: Any, t: float, x: np.ndarray, u: float, values: np.ndarray
    ) -> np.ndarray:
        params = {**self.system.params, **dict(zip(self.names, values, strict=True))}
        with np.errstate(all="ignore"):
            try:
                return np.array(function(t, np.array(x), np.array([u]), params), float).ravel()
            except (ArithmeticError, ValueError):  # As math.sqrt(-1) does, where NumPy gives NaN.
                return np.full(1 if function is not self.system.updfcn else len(x), math.nan)

    def _probed(self, which: int, plain: Plain) -> list[np.ndarray]:
        function, size = self._functions[which], 1 if which else self.system.nstates
        try:
            expected = [plain(0.5, *probe) for probe in self._probes]
        except Exception as error:
            raise PlantError(
                f"The plant's {function.__name__} raised {error!r}. Correct it."
            ) from None
        if len(expected[0]) != size:
            raise PlantError(
                f"The plant's {function.__name__} returns {len(expected[0])} values. Return {size}."
            )
        return expected

    def _matches(self, which: int, function: Any) -> bool:
        with np.errstate(all="ignore"):
            got = [function(0.5, tuple(x), u, tuple(values)) for x, u, values in self._probes]
        return np.allclose(got, self._expected[which], rtol=1e-9, atol=0, equal_nan=True)

    @cached_property
    def _jitted(self) -> list[tuple[Any, str]]:
        return [self._fastest(0, self.plain_rates), self._fastest(1, self.plain_output)]

    def _fastest(self, which: int, plain: Plain) -> tuple[Any, str]:
        function, size = self._functions[which], len(self._expected[which][0])
        reason = "its compiled form gives other values"
        for build in _fast_forms(function, self.names, size):
            try:
                if self._matches(which, fast := build()):
                    return fast, ""
            except Exception as error:  # Whatever Numba cannot take, Python still can.
                lines = [line for line in str(error).splitlines() if line.strip()]
                reason = lines[1 if len(lines) > 1 else 0].strip() if lines else repr(error)
        return _calling_back(plain, size), f"{function.__name__}: {reason}"


def own_parameters(system: Any) -> dict[str, float]:
    """Check a system, and return the numeric entries of its `params`."""
    check_system(system)
    own = {k: float(v) for k, v in system.params.items() if isinstance(v, numbers.Real)}
    if clash := sorted(own.keys() & IDEAL.keys()):
        raise PlantError(f"The parameter name {clash[0]!r} is built in. Rename the plant's own.")
    return own


def check_system(system: Any) -> None:
    if isinstance(system, System):
        return
    import control

    if not isinstance(system, control.NonlinearIOSystem) or isinstance(
        system, control.StateSpace | control.InterconnectedSystem
    ):
        raise PlantError(
            f"A {type(system).__name__} has no parameters to fit. Give one control.nlsys."
        )
    one_output = system.noutputs in (1, None) and (system.outfcn or system.nstates == 1)
    if system.dt or system.ninputs not in (1, None) or not one_output or not system.nstates:
        raise PlantError(
            "The nlsys must be continuous, with one input, one output and its states declared. "
            "Write it as control.nlsys(update, output, inputs=1, outputs=1, states=2, params=...)."
        )
    if system.nstates > MAX_ORDER:
        raise PlantError(f"The nlsys has over {MAX_ORDER} states. Drop its fastest ones.")


def _first_state(t: float, x: Any, u: Any, params: Any) -> Any:
    return x[0]


def _fast_forms(function: Any, names: list[str], size: int) -> Iterator[Callable[[], Any]]:
    def on_tuples() -> Any:
        inner = jitted(function, names, scalar=True)
        return njit(**OPTIONS)(lambda t, x, u, p: _tupled(inner(t, x, (u,), p), size))

    def on_arrays() -> Any:
        inner = jitted(function, names, scalar=False)
        return njit(**OPTIONS)(
            lambda t, x, u, p: _tupled(inner(t, np.array(x), np.full(1, u), p), size)
        )

    yield from (on_tuples, on_arrays)


def _calling_back(plain: Plain, size: int) -> Any:
    def call(t: float, x: Any, u: float, values: Any) -> np.ndarray:
        return plain(t, x, u, values)

    @njit
    def slow(t: float, x: Any, u: float, values: Any) -> Any:
        with objmode(result="float64[::1]"):
            result = call(t, x, u, values)
        return to_fixed_tuple(result, size)

    return slow


def _tupled(result: Any, size: int) -> Any:
    """Convert a number, a tuple, a list or an array to a tuple. It exists in jitted code only."""


@overload(_tupled, jit_options=OPTIONS, prefer_literal=True, strict=False)
def _tupled_by_type(result: Any, size: Any) -> Any:
    if isinstance(result, types.BaseTuple):
        return lambda result, size: result
    if isinstance(result, types.Number):
        return lambda result, size: (result * 1.0,)
    length = size.literal_value
    return lambda result, size: to_fixed_tuple(np.asarray(result).ravel() * 1.0, length)
