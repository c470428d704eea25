"""A quick part of the benchmarks against papers and rivals."""

import bbob
import numpy as np
import published
import pytest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("group", "size"),
    [
        (published.fronts, {}),
        (published.sea, {"runs": 15, "populations": [20]}),
        (published.moca, {"runs": 2, "numbers": [2, 6]}),
        (published.improved, {"runs": 1, "numbers": [1, 4]}),
    ],
)
def test_requirements_hold(group, size):
    required = [row for row in group(**size) if row.holds is not None]
    assert required
    assert [row for row in required if not row.holds] == []


@pytest.mark.slow
def test_auto_keeps_up_with_pycma_on_some_of_bbob():
    ours, theirs = (
        np.mean([bbob.run(solver, number, 1, 2)[0][-1] for number in range(1, 25, 2)])
        for solver in ("auto", "pycma")
    )
    assert ours > theirs - 0.05 > 0.5
