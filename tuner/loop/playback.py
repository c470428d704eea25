"""Simulating a law on a recorded measurement, to which a linear plant may add its own output."""

from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from plants.sampling import SampledPlant
from plants.stepping import LinearStepper, linear_stepper
from tuner.loop.simulation import Loop, Stimulus, Trace

_STATES = 8
"""A plant is padded to a multiple of this many states, so that one kernel serves nearly all."""


class Playback(NamedTuple):
    """A stepper whose sensor adds the recorded signal, which the kernel passes in as noise."""

    inner: LinearStepper
    rest: Floats
    parts: int = 1

    def advance(self, state: Floats, drive: Any) -> Floats:
        return self.inner.advance(state, drive)

    def resume(self, state: Floats, part: Any) -> Floats:
        return state

    def read(self, state: Floats, noise: Any) -> Any:
        return state[-1] + noise


def play(
    law: ControlLaw,
    values: Floats,
    first_output: float,
    setpoint: np.ndarray,
    recorded: np.ndarray,
    plant: SampledPlant | None = None,
    load: np.ndarray | float = 0.0,
) -> Trace:
    """Simulate a law that reads the `recorded` signal plus the output of `plant`, if there is one.

    Each series has an entry for every period. The plant starts at rest, under no input. Its input
    is the law's output plus the `load`. The trace's `measured` is what the law read.
    """
    steps, level = len(recorded), recorded[0]
    knots = np.zeros((steps, 5))
    knots[:, 0], knots[:, 1], knots[:, 2] = np.arange(steps), setpoint - level, load + first_output
    stimulus = Stimulus(0.0, 0.0, 0.0, float(first_output), knots, recorded - level)
    stepper = (linear_stepper(plant) if plant else LinearStepper((), ())).padded(_STATES)
    loop = Loop(law, Playback(stepper, stepper.rest), plant.delay if plant else 0)
    trace = loop.trace(np.array(values), stimulus, steps)
    return Trace(setpoint, trace.measured + recorded, trace.output)
