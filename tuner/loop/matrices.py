"""Small complex matrices without a branch on a value, so that they can be recorded for a kernel."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Complex:
    real: Any = 0.0
    imag: Any = 0.0

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __neg__(self) -> "Complex":
        return Complex() - self

    def __mul__(self, other: "Complex") -> "Complex":
        a, b, c, d = *self.parts, *other.parts
        return Complex(a * c - b * d, a * d + b * c)

    def plus_product(self, left: "Complex", right: "Complex") -> "Complex":
        """Return self + left·right, in the order that makes four fused multiply-adds."""
        a, b, c, d = *left.parts, *right.parts
        return Complex(self.real + a * c - b * d, self.imag + a * d + b * c)

    @property
    def parts(self) -> tuple[Any, Any]:
        return self.real, self.imag

    @property
    def conjugate(self) -> "Complex":
        return Complex(self.real, 0.0 - self.imag)

    @property
    def power(self) -> Any:
        return self.real * self.real + self.imag * self.imag


Matrix = list[list[Complex]]


def identity(size: int) -> Matrix:
    return [[Complex(float(i == j)) for j in range(size)] for i in range(size)]


def product(left: Matrix, right: Matrix) -> Matrix:
    return [[_dot(row, column) for column in zip(*right, strict=True)] for row in left]


def _dot(row: Any, column: Any) -> Complex:
    total = Complex()
    for a, b in zip(row, column, strict=True):
        total = total.plus_product(a, b)
    return total


def _gram(matrix: Matrix) -> Matrix:
    """The product of a matrix and its conjugate transpose, of which one triangle is worked out."""
    found = identity(len(matrix))
    for i, row in enumerate(matrix):
        found[i][i] = Complex(_dot(row, [each.conjugate for each in row]).real)
        for j in range(i):
            found[i][j] = _dot(row, [each.conjugate for each in matrix[j]])
            found[j][i] = found[i][j].conjugate
    return found


def _trace_of_product(left: Matrix, right: Matrix) -> Any:
    """The trace of the product of two Hermitian matrices, from one triangle of each."""
    below = [(i, j) for i in range(len(left)) for j in range(i)]
    beside = _dot([left[i][j] for i, j in below], [right[j][i] for i, j in below]).real
    return sum((left[i][i].real * right[i][i].real for i in range(len(left))), 2 * beside)


def eliminated(matrix: Matrix, count: int) -> tuple[Complex, Matrix]:
    """The determinant of the first `count` rows and columns, and their Schur complement."""
    determinant = Complex(1.0)
    for _ in range(count):
        (pivot, *first), *rest = matrix
        inverse = pivot.conjugate * Complex(1 / pivot.power)
        determinant, first = determinant * pivot, [each * inverse for each in first]
        matrix = [
            [a.plus_product(-lead, b) for a, b in zip(row, first, strict=True)]
            for lead, *row in rest
        ]
    return determinant, matrix


def largest_gain(matrix: Matrix) -> Any:
    """The square of the largest singular value of a matrix of up to 4 by 4.

    It is the greatest root of the Gram matrix's characteristic polynomial. All its roots are real,
    so Laguerre's method converges to it from above, and for a quadratic in one step.
    """
    size = len(matrix)
    if size == 1:
        return matrix[0][0].power
    square = _gram(gram := _gram(matrix))
    pairs = (identity(size), gram), (gram, gram), (gram, square), (square, square)
    sums = [_trace_of_product(*pair) for pair in pairs[:size]]
    terms = [1.0]
    for order in range(1, size + 1):  # Newton's identities.
        terms.append(-sum(a * b for a, b in zip(terms[::-1], sums, strict=False)) / order)

    root = np.sqrt(sums[1])
    for _ in range(1 if size == 2 else 5):
        value = slope = bend = 0.0
        for term in terms:
            value, slope, bend = value * root + term, slope * root + value, bend * root + 2 * slope
        spread = np.maximum((size - 1) * ((size - 1) * slope * slope - size * value * bend), 0.0)
        step = size * value / (abs(slope) + np.sqrt(spread) + 1e-300)
        root = np.clip(root - step, sums[0] / size, root)
    return root
