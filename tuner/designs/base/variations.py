"""The controllers around a design, among which a multi-objective search chooses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tuner.designs.evaluation.problem import Problem
from tuner.results.design import Design
from tuner.search.space import Space


class Variations(NamedTuple):
    """The search space around a design, in which its Pareto front is sought.

    `values` turns rows of points of `space` into the `problem`'s candidates. The first of `starts`
    is the design itself. `design` measures one candidate under the requirements of the problem that
    it is given, and returns None if the candidate fails.
    """

    problem: Problem
    space: Space
    starts: np.ndarray
    values: Callable[[np.ndarray], np.ndarray]
    design: Callable[[Problem, np.ndarray], Design | None]
