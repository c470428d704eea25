"""Setting a position loop's gain and braking, so that moves of every length stop in time."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.laws.nested import BRAKING
from plants.dynamics import OperatingPoint
from plants.sampling import sample
from tuner.controllers.nested.problem import CascadeProblem, links_of
from tuner.designs.base.blocks import Named
from tuner.loop.meters import FullMeter
from tuner.loop.settling import MAX_HORIZON
from tuner.results.requirements import SETTLING_BAND

OVERSHOOT = 0.01
"""The share of a move by which it may overshoot, which is half of what counts as settled."""

HEAVIER = 1.25
"""Moves must also stop in time with this many times the inertia, or as much less torque."""

BRAKING_SHARES = np.geomspace(1 / HEAVIER, 0.1, 16)
"""The decelerations that are tried, as shares of the drive's full acceleration."""

GAIN_SHARES, GAIN_SHARES_UNBRAKED = np.geomspace(1, 0.3, 12), np.geomspace(1, 0.01, 96)
"""The position gains that are tried, as shares of the highest that Ms allows.

A law with no braking curve can stop in time only by a lower gain.
"""

MOVES, UNBOUNDED_MOVES = 5, 4.0
"""How many lengths are tried, and the longest in tuned steps where no bound limits the speed."""


class Capability(NamedTuple):
    """What a drive can do, in units of its position and seconds.

    `pace` is its position gain in 1/s, and `ratio` the position's rate per unit of the speed.
    """

    pace: float
    ratio: float
    acceleration: float
    top_speed: float

    @classmethod
    def of(cls, problem: CascadeProblem, kp: float) -> "Capability":
        spec, law, rest = problem.spec, problem.law, problem.spec.nominal.input
        links = [sample(link, spec.period) for link in links_of(spec)]

        def gain(at: int, frequency: float) -> float:
            return float(np.abs(links[at].response(np.array([frequency])))[0])

        slow = links_of(spec)[0].later(spec.period).critical_frequency / 30
        ratio = slow * gain(0, slow) / gain(1, slow)
        pace, drive = abs(kp) * ratio, min(law.high - rest, rest - law.low)
        speed, *currents = (each.room(rest) for each in problem.layout.bounds)
        quick = 2 * pace  # The speed changes about this quickly as a move ends.
        pushes = [drive, *(room / gain(2, quick) for room in currents)]
        top_speed = min(ratio * speed, drive * slow * gain(0, slow))
        # Without limits, any acceleration will do that the tuned step does not reach.
        ample = 1e3 * abs(spec.requirements.step) * pace**2
        return cls(pace, ratio, min(min(pushes) * quick**2 * gain(0, quick), ample), top_speed)

    @property
    def cruising_move(self) -> float:
        """A distance that is long enough to reach top speed, and to keep it for a while."""
        return 2 * self.top_speed * (self.top_speed / self.acceleration + 1 / self.pace)

    def steps(self, distance: float, period: float) -> int:
        """Return a number of samples in which any good controller ends a move."""
        least = distance / self.top_speed + 2 * math.sqrt(distance / self.acceleration)
        return min(math.ceil((3 * least + 20 / self.pace) / period), MAX_HORIZON)


def longest_move(problem: CascadeProblem, capability: Capability) -> float:
    """Return the distance beyond which a longer move would tell nothing new."""
    if problem.layout.bounds[0].binds:
        return capability.cruising_move
    return min(capability.cruising_move, UNBOUNDED_MOVES * abs(problem.spec.requirements.step))


def stopping_in_time(problem: CascadeProblem, named: Named) -> Named:
    """Return the values with the position gain and the braking that end all moves soonest.

    They are the quickest of those that do not overshoot, or else the nearest to that.
    """
    capability, names = Capability.of(problem, named["kp_1"]), problem.law.names
    brakes = BRAKING.name in names
    grid = (GAIN_SHARES, BRAKING_SHARES) if brakes else (GAIN_SHARES_UNBRAKED, [1.0])
    gains, braking = (each.ravel() for each in np.meshgrid(*grid))
    tried = slowed(named, 1, gains)
    tried[BRAKING.name] = braking * capability.acceleration / capability.ratio**2
    values = np.column_stack(np.broadcast_arrays(*(tried[name] for name in names)))

    longest = longest_move(problem, capability)
    points = *problem.spec.points, _heavier(problem.spec.nominal)
    shortest = min(capability.acceleration / capability.pace**2, longest) / 8
    overshoots, times = np.full(len(values), OVERSHOOT), np.zeros(len(values))
    for distance in np.geomspace(shortest, longest, MOVES).tolist():
        steps = capability.steps(distance, problem.spec.period)
        meter = FullMeter(1.0, SETTLING_BAND * distance, math.inf)
        for point in points:
            loop, stimulus = problem.move(distance, point)
            beyond, unsettled = loop.totals(values, stimulus, steps, meter)[4:6]
            overshoots = np.maximum(overshoots, np.nan_to_num(beyond / distance, nan=np.inf))
            times += np.log(unsettled)
    best = np.lexsort([times, overshoots])[0]
    return named | dict(zip(names, values[best].tolist(), strict=True))


def slowed(named: Named, loop: int, share: Any, keeps_reset: bool = False) -> Named:
    """Return the values with one loop's crossover at this `share`, and its Ti longer to match."""
    powers = {"kp": 1, "kd": 1} | ({"ki": 1} if keeps_reset else {"ki": 2, "tt": -1})
    return named | {f"{k}_{loop}": named[f"{k}_{loop}"] * share**n for k, n in powers.items()}


def _heavier(point: OperatingPoint) -> OperatingPoint:
    network: Any = point.dynamics
    moving = [
        replace(link, c=link.c / HEAVIER, d=link.d / HEAVIER) for (link,) in network.links[:2]
    ]
    links = (*((link,) for link in moving), *network.links[2:])
    return replace(network, plant=moving[0], links=links).under(point.input)
