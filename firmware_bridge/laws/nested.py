"""Nested PID loops on one actuator: each one's output is the setpoint of the next one in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats, flat
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Parameter
from firmware_bridge.laws.terms import UNLIMITED, Terms

BRAKING = Parameter("braking", gain=False, seconds=-2, low=None, high=None)
"""The deceleration with which a position loop plans to stop, as a speed squared over a distance."""


class Nested(ControlLaw):
    """A cascade of PID loops, the outermost first. Each runs once in its count of `every` samples.

    `bounds` are the lowest and the highest setpoint of each inner loop in turn, or empty for none.
    Saturation unwinds outward: where a loop's output is limited, the next one out takes as its
    limit the setpoint that would just have fitted.
    """

    shared = (*ControlLaw.shared, "bounds")

    def __init__(
        self, loops: list[Terms], every: Sequence[int], bounds: Floats = (), *more: Parameter
    ) -> None:
        self._loops, self._every, self.bounds = loops, every, bounds
        self.measurements = len(loops)
        # These loops' states start with a held output and the samples to wait. Stored designs have
        # them for the outermost loop, whatever its period.
        self._holding = [at for at, count in enumerate(every) if count > 1 or at == 0]
        self.parameters = flat([[each.parameters for each in loops], more])

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        each = zip(self._loops, self._every, measured, self._rests(measured, output), strict=True)
        states = [loop.start(p, every * self.period, *rest) for loop, every, *rest in each]
        return [(0.0, 0.0)] * len(self._holding), states

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        size, first = self._loops[0].states, 2 * len(self._holding)
        holds = dict(zip(self._holding, zip(state[:first:2], state[1:first:2]), strict=True))  # noqa: B905
        states: list[Any] = [state[at : at + size] for at in range(first, len(state), size)]
        given = list(enumerate(zip(self._loops, self._every, states, measured, strict=True)))
        asked, wanted = [setpoint], []
        for at, (loop, every, own, reading) in given:
            wanted.append(loop.step(p, every * self.period, UNLIMITED, own, asked[at], reading)[0])
            asked.append(self._allowed(at, p, wanted[at], asked[at] - reading))
            if every > 1:
                held, wait = holds[at]
                asked[-1] = np.where(wait == 0, asked[-1], held)

        fitting = asked[-1]
        for at, (loop, every, own, reading) in reversed(given):
            limits = (self.low, self.high) if loop is self._loops[-1] else (fitting, fitting)
            states[at] = loop.step(p, every * self.period, limits, own, asked[at], reading)[1]
            fitting = asked[at] + (fitting - wanted[at]) * (1 / loop.gains(p)[0])
            if every > 1:
                wait = holds[at][1]
                states[at] = [np.where(wait == 0, *x) for x in zip(states[at], own, strict=True)]
                holds[at] = asked[at + 1], np.where(wait == 0, every, wait) - 1
        return asked[-1], (list(holds.values()), states)

    def _rests(self, measured: Floats, output: Any) -> Floats:
        """Return each loop's output at a bumpless start."""
        return *(self._bounded(at, each) for at, each in enumerate(measured[1:])), output

    def _bounded(self, at: int, output: Any) -> Any:
        """Clamp a loop's output to the next loop's bounds, or the innermost one's to the limits."""
        if at == len(self._loops) - 1:
            return self.clamp(output)
        return np.clip(output, *self.bounds[2 * at :][:2]) if self.bounds else output

    def _allowed(self, at: int, p: Any, wanted: Any, error: Any) -> Any:
        """Return what a loop may pass on of the output that it wants."""
        return self._bounded(at, wanted)


class Servo(Nested):
    """A cascade whose outermost loop is a position, and asks for no speed that it cannot stop from.

    Far from the target, the speed is that of a constant deceleration, which joins the proportional
    law with the same slope. This is the proximate time-optimal servo of disk drives, and
    ArduPilot's `sqrt_controller`.
    """

    def _rests(self, measured: Floats, output: Any) -> Floats:
        # A speed at the start would stay on as a bias, and so as an error of position.
        return 0.0, *super()._rests(measured, output)[1:]

    def _allowed(self, at: int, p: Any, wanted: Any, error: Any) -> Any:
        if at == 0:
            knee = (p.braking / self._loops[0].gains(p)[0]) ** 2
            fastest = np.sqrt(np.maximum(2 * p.braking * abs(error) - knee, knee))
            wanted = np.clip(wanted, -fastest, fastest)
        return self._bounded(at, wanted)
