"""Evaluating any branch-free function for many candidates at once, as SIMD lanes."""

from collections.abc import Callable
from operator import add
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats, hoist, record
from tuner.loop import lanes
from tuner.loop.lanes import LANES, load, load_row, store
from tuner.loop.tracing import TracedGraphs, traced

_ONE_ENTRY = np.empty((1, 1, 0))


class Tabulation:
    """A vectorised `function(settings, row, entry)`, whose arguments are tuples of the given sizes.

    With `carried`, a fourth argument of that size passes from entry to entry: zeros at first, then
    what the function last returned.
    """

    def __init__(
        self, function: Callable[..., Any], settings: int, row: int, entry: int, carried: int = 0
    ) -> None:
        if not carried:
            each = record(function, settings, row, entry)
            function, carried = (
                lambda *given: [*map(add, given[3], each(given[:3]))],
                len(each.outputs),
            )
        coefficients, terms = hoist(function, settings, row, entry, carried)
        self._program = TracedGraphs(coefficients=coefficients, terms=terms)

    def __call__(
        self, settings: Floats, rows: np.ndarray, table: np.ndarray = _ONE_ENTRY
    ) -> np.ndarray:
        """Evaluate the function for every row, and return the results indexed by group and by row.

        `table` holds groups of entries. A group's results are added up, or carried through.
        """
        found = np.empty((len(table), len(rows), len(self._program["terms"].outputs)))
        _tabulate(self._program, settings, np.ascontiguousarray(rows, float), table, found)
        return found


coefficients_of = traced(lambda program, settings, row: program["coefficients"](settings, row))


@traced
def _shapes(program: TracedGraphs, settings: Floats) -> Floats:
    held = program.zeros("coefficients")
    row = (0.0,) * (program["coefficients"].inputs - len(settings))
    sums = program.zeros("terms")
    return row, held, (0.0,) * (program["terms"].inputs - len(settings + held + sums)), sums


_add = traced(lambda program, sums, *inputs: program["terms"](inputs, sums))


@lanes.cached_kernel
def _tabulate(
    program: Any, settings: Floats, rows: np.ndarray, table: np.ndarray, found: np.ndarray
) -> None:
    like_row, like_held, like_entry, zeros = _shapes(program, settings)
    at_held, (groups, entries, _width) = len(zeros) * LANES, table.shape
    scratch = lanes.scratch_space(len(zeros) + len(like_held))
    for block in range(0, len(rows), LANES):
        count = min(len(rows) - block, LANES)
        for lane in range(lanes.lanes_for(count)):
            row = load_row(rows, (block + min(lane, count - 1)) * len(like_row), like_row)
            store(scratch, at_held + lane, coefficients_of(program, settings, row))
        for group in range(groups):
            for at in range(at_held):
                scratch[at] = 0.0
            for index in range(group * entries, (group + 1) * entries):
                entry = load_row(table, index * len(like_entry), like_entry)
                for lane in range(lanes.lanes_for(count)):
                    sums, held = (
                        load(scratch, lane, zeros),
                        load(scratch, at_held + lane, like_held),
                    )
                    store(scratch, lane, _add(program, sums, settings, held, entry))
            for lane in range(count):
                for slot in range(len(zeros)):
                    found[group, block + lane, slot] = scratch[slot * LANES + lane]
