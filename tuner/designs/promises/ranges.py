"""The range in which each figure is expected on the machine, and not only on its model.

The loop is simulated again on a few drifted plants, whose figures span the range. The drift comes
from the model's uncertainty and misfit. The benchmark ranges.py calibrates the constants here.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import msgspec
import numpy as np

from plants.drift import Drift
from plants.network import Network
from tuner.designs.base.structure import Tuned
from tuner.designs.evaluation.limits import arrival_time
from tuner.designs.evaluation.metrics import time_figures, tracking_figures, worst
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import changed
from tuner.results.measured import Range
from tuner.results.metrics import Metrics
from tuner.results.model import Model
from tuner.results.promise import MOST_SPREAD, Spread

UNSEEN_SHARE = 0.1
"""How far a machine's gain and pace differ on another day, or under other gains."""

CONFIRMED_SHARE = 0.05
"""What is left of that once one model has explained the machine under two controllers."""

OF_DOUBT = 0.5
"""The share of a model's uncertainty that counts. All of it is the worst case, at 99% or more."""

OF_BAND = 0.5
"""The share of the tolerance by which loads and a start not quite at rest move an overshoot."""

SLACK = 1.1
"""The factor by which they move a time, or an error's size."""

SHOWN = (
    *("settling_time", "overshoot_percent", "load_peak", "load_recovery"),
    *("tracking_error", "mean_tracking_error", "ms"),
)
"""The figures of `Metrics` that the summary shows."""


def spread_of(model: Model | None, is_confirmed: bool = False) -> Spread:
    """Return how far the machine may be from a model, or from a plant that was given as it is."""
    unseen = CONFIRMED_SHARE if is_confirmed else UNSEEN_SHARE
    if not (model and (doubt := model.uncertainty)):
        return Spread(unseen, 0.0)
    share = math.hypot(unseen, OF_DOUBT * math.log1p(doubt.gain_percent / 100))
    turns = min(OF_DOUBT * doubt.phase_degrees, math.degrees(MOST_SPREAD)) / 360
    return Spread(min(share, MOST_SPREAD), turns / doubt.frequency if doubt.frequency > 0 else 0.0)


def drifted(problem: Problem, spread: Spread) -> list[Problem]:
    """Return the problem on a stronger, a weaker, a quicker and a slower machine.

    The stronger and the slower one, which have the least margin, are also later.
    """
    factor, late, plant = math.exp(spread.share), spread.delay, problem.spec.nominal.linear
    drifts = Drift(factor, 1, late), Drift(1 / factor), Drift(1, factor), Drift(1, 1 / factor, late)
    return [replace(problem, drift=each.possible_for(plant)) for each in drifts]


def expected_ranges(tuned: Tuned, metrics: Metrics, spread: Spread) -> dict[str, Range]:
    """Return the range of each figure that the summary shows, by its name in `Metrics`.

    That of `settling_time` is for arriving within the tolerance, so it is open if the output may
    level off short of that.
    """
    spec, asked = tuned.problem.spec, tuned.problem.spec.requirements
    found = [_figures(each, tuned.values, metrics) for each in drifted(tuned.problem, spread)]
    columns = {
        name: [getattr(each, name, None) for each in (metrics, *found)]
        for name in SHOWN
        if getattr(metrics, name) is not None or name == "settling_time"
    }
    columns["settling_time"] = [
        arrival_time(asked, each) if each else None for each in (metrics, *found)
    ]
    slack = overshoot_slack(asked.step, asked.band(asked.step), spec.resolution / 2)
    spans = {name: spanned(name, values, slack, spec.period) for name, values in columns.items()}
    return {name: span for name, span in spans.items() if span}


def overshoot_slack(size: float, band: float, blur: float) -> float:
    """Return the percentage points by which loads, and a sensor's `blur`, move an overshoot."""
    return 100 * (OF_BAND * band + blur) / abs(size)


def spanned(name: str, values: Iterable[float | None], slack: float, step: float) -> Range | None:
    """Return the range that covers a figure's values, or None if none of them is finite.

    An overshoot's has `slack` on each side, and a settling time's the `step` of its rows.
    """
    values = list(values)
    if not (known := [value for value in values if value is not None]):
        return None
    low, high = min(known), max(known)
    if name == "overshoot_percent":
        low, high = low - slack, high + slack
    elif name != "ms":
        rounding = step if name == "settling_time" else 0.0
        low, high = low / SLACK - rounding, high * SLACK + rounding
    return max(float(low), 0.0), float(high) if len(known) == len(values) else None


def _figures(problem: Problem, values: np.ndarray, nominal: Metrics) -> Metrics | None:
    """Return the shown figures on a drifted plant, or None if the loop is unstable there."""
    if math.isinf(ms := _ms(problem, values)):
        return None
    found = worst(time_figures(problem, values)) | tracking_figures(problem, values)
    return msgspec.structs.replace(nominal, **found, ms=ms)


def _ms(problem: Problem, values: np.ndarray) -> float:
    """Return the worst Ms on the drifted plant, over the operating points that have scenarios."""
    points = [
        own.drifted(problem.drift).under(point.input)
        if isinstance(own := point.dynamics, Network)
        else changed(point, point.name, problem.drift.of(point.linear))
        for point in problem.spec.points
    ]
    spec = replace(
        problem.spec, nominal=points[0], points=points, between=[], alternatives=[], strained=[]
    )
    return replace(problem, spec=spec).own_ms(values)
