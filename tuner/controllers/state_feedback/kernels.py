"""Linear algebra for a batch of small matrices, whose last axis counts the candidates."""

import numpy as np

from tuner.jit import jitted
from tuner.loop.lanes import OPTIONS

_kernel = jitted(nogil=True, **OPTIONS)

_MOST_DOUBLINGS = 24
"""So many doublings reach a horizon of 16 million periods, beyond any loop that is simulated."""

_FADED = 1e-4
"""The doubling ends once the transition is this small. The solution's error is its square."""


@_kernel
def riccati(a: np.ndarray, g: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Solve X = A'X(I + GX)⁻¹A + H, by structure-preserving doubling (Chu and others 2004)."""
    size = len(a)
    for _ in range(_MOST_DOUBLINGS):
        system = np.concatenate((_product(g, h), a, g), axis=1)
        for i in range(size):
            system[i, i] += 1.0
        _eliminate(system)
        of_a, of_g = system[:, size : 2 * size], system[:, 2 * size :]
        turned = a.transpose(1, 0, 2)
        g = g + _product(_product(a, of_g), turned)
        h = h + _product(turned, _product(h, of_a))
        a = _product(a, of_a)
        if not (np.abs(a) > _FADED).any():
            break
    return h


@_kernel
def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
    found = np.zeros(left.shape)
    for i in range(len(left)):
        for j in range(len(left)):
            for k in range(len(left)):
                for lane in range(left.shape[2]):
                    found[i, j, lane] += left[i, k, lane] * right[k, j, lane]
    return found


@_kernel
def _eliminate(system: np.ndarray) -> None:
    """Turn [W, B] into W⁻¹B in B's place, by Gauss–Jordan elimination with no exchanges."""
    rows, columns, lanes = system.shape
    for pivot in range(rows):
        inverse = 1 / system[pivot, pivot]
        for j in range(pivot + 1, columns):
            scaled = system[pivot, j] * inverse
            for i in range(rows):
                for lane in range(lanes):
                    system[i, j, lane] -= system[i, pivot, lane] * scaled[lane]
            system[pivot, j] = scaled


@_kernel
def characteristic(matrices: np.ndarray) -> np.ndarray:
    """Return det(xI − M) in rising powers for each M of a stack, which is overwritten.

    La Budde's recurrence on the Hessenberg form keeps the digits of eigenvalues near 0, which
    traces of powers would lose (Rehman and Ipsen 2011).
    """
    count, size, _ = matrices.shape
    found, minors = np.empty((count, size + 1)), np.zeros((size + 1, size + 1))
    minors[0, 0] = 1.0
    for index in range(count):
        m = _hessenberg(matrices[index])
        for last in range(size):
            minors[last + 1, 0], below = 0.0, 1.0
            for power in range(last + 1):
                minors[last + 1, power + 1] = minors[last, power]
            for row in range(last, -1, -1):
                for power in range(row + 1):
                    minors[last + 1, power] -= below * m[row, last] * minors[row, power]
                below *= m[row, row - 1]
        found[index] = minors[size]
    return found


@_kernel
def _hessenberg(m: np.ndarray) -> np.ndarray:
    """Reduce a matrix in place to a similar one in Hessenberg form, by pivoted elimination."""
    size = len(m)
    for row in range(1, size - 1):
        best = row
        for i in range(row + 1, size):
            if abs(m[i, row - 1]) > abs(m[best, row - 1]):
                best = i
        for j in range(size):
            m[row, j], m[best, j] = m[best, j], m[row, j]
        for j in range(size):
            m[j, row], m[j, best] = m[j, best], m[j, row]
        for i in range(row + 1, size):
            share = m[i, row - 1] / m[row, row - 1] if m[row, row - 1] else 0.0
            for j in range(size):
                m[i, j] -= share * m[row, j]
            for j in range(size):
                m[j, row] += share * m[j, i]
    return m
