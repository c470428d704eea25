"""Elementary functions as plain arithmetic. One call into the C library stops a loop's
vectorisation, and with it costs ten times the time. These agree with it to about 1e-13."""

import math
from typing import Any

import numpy as np
from numba import njit

OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "forceinline": True}
_inlined = njit(cache=True, no_cfunc_wrapper=True, **OPTIONS)

_WHOLE = 2.0**52
"""Adding this to a whole number leaves that number in the low bits of the double."""

_LN2 = 0.693147180369123816490, 1.90821492927058770002e-10
_PI = 3.14159265346825122834, 1.21542010130123844986e-10
"""ln 2 and π, each as two parts for Cody–Waite range reduction.

The first part is short enough for its whole multiples to be exact.
"""

_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_LOG_SERIES = tuple(2 / (2 * n + 1) for n in range(10, -1, -1))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_WHOLE_BITS = int(np.float64(_WHOLE).view(np.int64))


@_inlined
def _horner(terms: tuple[float, ...], x: float) -> float:
    total = 0.0
    for term in terms:
        total = total * x + term
    return total


@_inlined
def _exponential(x: float) -> tuple[float, float]:
    """A power of two, and q, such that exp(x) is that power times 1 + q."""
    x = -708.0 if x < -708.0 else 709.0 if x > 709.0 else x
    k = np.rint(x * (1 / math.log(2)))
    rest = x - k * _LN2[0] - k * _LN2[1]
    scale = np.int64(np.float64(k + (1023 + _WHOLE)).view(np.int64) << 52).view(np.float64)
    return scale, rest * _horner(_EXP_SERIES, rest)


@_inlined
def exp(x: Any) -> float:
    scale, q = _exponential(x * 1.0)
    return 0.0 if x < -708.0 else math.inf if x > 709.0 else scale + scale * q


@_inlined
def tanh(x: Any) -> float:
    scale, q = _exponential(2.0 * x)
    less_one = (scale - 1) + scale * q
    return less_one / (less_one + 2)


@_inlined
def log(x: Any) -> float:
    bits = np.float64(x * 1.0).view(np.int64)
    biased = (bits - _ROOT_HALF_BITS + (1023 << 52)) & (2047 << 52)
    mantissa = np.int64(bits - biased + (1023 << 52)).view(np.float64)
    k = np.int64(np.int64(np.uint64(biased) >> np.uint64(52)) | _WHOLE_BITS).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    usual = (k - (1023 + _WHOLE)) * math.log(2) + ratio * _horner(_LOG_SERIES, ratio * ratio)
    return usual if 0 < x < math.inf else -math.inf if x == 0 else x * 1.0 if x > 0 else math.nan


@_inlined
def _is_odd(whole: float) -> bool:
    return whole != 2 * np.floor(0.5 * whole)


@_inlined
def power(x: Any, y: Any) -> float:
    size, exponent = exp(y * log(abs(x))), y * 1.0
    negative = math.nan if exponent != np.floor(exponent) else -size if _is_odd(exponent) else size
    return 1.0 if y == 0 else negative if x < 0 else size


@_inlined
def _sine_from(x: float, half_turns: float) -> float:
    rest = x - half_turns * _PI[0] - half_turns * _PI[1]
    return rest * _horner(_SINE_SERIES, rest * rest)


@_inlined
def sin(x: Any) -> float:
    k = np.rint(x * (1 / math.pi))
    value = _sine_from(x * 1.0, k)
    return -value if _is_odd(k) else value


@_inlined
def cos(x: Any) -> float:
    k = np.floor(x * (1 / math.pi))
    value = _sine_from(x * 1.0, k + 0.5)
    return value if _is_odd(k) else -value


REPLACEMENTS = {
    getattr(module, ours.__name__): ours
    for module in (math, np)
    for ours in (exp, tanh, log, sin, cos)
} | {math.pow: power, np.power: power}
