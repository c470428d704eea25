"""Plants in the form that the closed-loop kernel steps.

A stepper is a named tuple with two pure methods on tuples of floats, which the kernel compiles:
`rest()` gives the state at the operating point, and `advance(state, input)` the state a period
later. The state's last entry is the output.
"""

from typing import Any, NamedTuple

from numba import types
from numba.extending import intrinsic

from plants.sampling import SampledPlant

Floats = tuple[float, ...]


class LinearStepper(NamedTuple):
    """The tuples' lengths are part of the type, so the kernel is unrolled for each order."""

    rows: tuple[Floats, ...]
    zeros: Floats

    def rest(self) -> Floats:
        return self.zeros

    def advance(self, state: Floats, drive: float) -> Floats:
        return _product(self.rows, state, drive)


def stepper(plant: SampledPlant) -> LinearStepper:
    return LinearStepper(tuple(map(tuple, plant.matrix.tolist())), (0.0,) * len(plant.matrix))


@intrinsic
def _product(_: Any, rows: Any, state: Any, drive: Any) -> Any:
    """rows @ (*state[:-1], drive), as straight-line code: a loop here would stop vectorisation."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, vector, last = arguments
        entries = []
        for i in range(state.count):
            total = builder.fmul(builder.extract_value(matrix, [i, state.count - 1]), last)
            for j in range(state.count - 1):
                factors = builder.extract_value(matrix, [i, j]), builder.extract_value(vector, j)
                term = builder.fmul(*factors, flags=["contract"])
                total = builder.fadd(total, term, flags=["contract"])
            entries.append(total)
        return context.make_tuple(builder, state, entries)

    return state(rows, state, types.float64), generate
