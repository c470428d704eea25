"""Feedforward added to a feedback law, which gets the room that is left within the limits."""

from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Number, Parameter, Time


def _constant(name: str) -> Parameter:
    return Number(name, -1e30, 1e30)


class _Assisted(ControlLaw):
    def __init__(self, feedback: ControlLaw, own: list[Parameter]) -> None:
        self._feedback, self.parameters = feedback.recording, (*feedback.parameters, *own)

    def _fixed(self, p: Floats, ahead: Any) -> Floats:
        return self.period, self.low - ahead, self.high - ahead, p[: len(self._feedback.parameters)]


class Following(_Assisted):
    """Feedback plus motion feedforward: ks·sign(v) + kv·v + ka·a + gravity, as WPILib has it.

    Its setpoints are a value, its velocity and its acceleration. Where the output `moves` on under
    a steady input, as a position does, v and a are those two. Where it levels off, as a speed does,
    v is the value and a its velocity.

    It `weighs` 1 with a steady gravity, and 2 with an arm's. A `linear` twin has neither that nor
    friction. The feedback sees its signals less the distance that the velocity accounts for, so
    that its derivative does not resist the motion.

    A start without a bump lets the integral cancel any error in the gravity term, but a machine
    that is switched on meets that error in full. So a simulation gives some `rests`, each a level
    and the input that holds the plant there, and starts with the largest error among them.
    """

    setpoints, shared = 3, (*ControlLaw.shared, "rests")

    def __init__(
        self,
        feedback: ControlLaw,
        moves: bool,
        rubs: bool,
        weighs: int,
        linear: bool,
        rests: Floats = (),
    ) -> None:
        gravity = [[], ["kg"], ["kg", "horizontal", "radians"]][weighs]
        friction = ["ks"] if rubs else []
        super().__init__(feedback, [*map(_constant, [*friction, "kv", "ka", *gravity])])
        self._moves, self._rubs, self._weighs, self._linear = moves, rubs, weighs, linear
        self.rests = rests

    def _gravity(self, p: Any, level: Any) -> Any:
        if self._weighs == 2:
            return p.kg * np.cos(p.radians * (level - p.horizontal))
        return p.kg if self._weighs else 0.0

    def _ahead(self, p: Any, *motion: Any) -> Any:
        velocity, acceleration = motion[self._moves :][:2]
        if self._linear:
            return p.kv * velocity + p.ka * acceleration
        friction = p.ks * np.sign(velocity) if self._rubs else 0.0
        return friction + p.kv * velocity + p.ka * acceleration + self._gravity(p, motion[0])

    def _gravity_error(self, p: Any) -> Any:
        largest: Any = 0.0
        for level, holding in zip(self.rests[::2], self.rests[1::2], strict=True):
            error = self._gravity(p, level) - holding
            largest = np.where(abs(error) > abs(largest), error, largest)
        return largest

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        share = output - self._ahead(p, measured, 0.0, 0.0) + self._gravity_error(p)
        if self._weighs and not self._linear:
            # With the motor off, a load rests on its stop: take its weight at once.
            share = np.where(output == 0, 0.0, share)
        return 0.0, self._feedback.start(self._fixed(p, 0.0), measured, share)

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (value, velocity, acceleration), ahead, h = setpoint, self._ahead(p, *setpoint), self.period
        travelled = state[0] + h * (velocity - h / 2 * acceleration)
        signals = state[1:], value - travelled, measured - travelled
        share, *own = self._feedback.step(self._fixed(p, ahead), signals)
        return ahead + share, (travelled, own)


class Anticipating(_Assisted):
    """Feedback plus lead-lag feedforward from each measured disturbance.

    It adds kf·(lead·lag·s + 1)/(lag·s + 1) on the change in each, which is read after the output.
    For one that acts later than the actuator does, the feedforward `waits` that many periods.
    """

    def __init__(self, feedback: ControlLaw, waits: list[int]) -> None:
        ends = range(1, len(waits) + 1)
        own = [
            (_constant(f"kf_{at}"), Number(f"lead_{at}", 0, 100), Time(f"lag_{at}")) for at in ends
        ]
        super().__init__(feedback, [parameter for each in own for parameter in each])
        self._waits, self.measurements = waits, 1 + len(waits)
        self.delay_lines = tuple((3 * at, wait - 1) for at, wait in enumerate(waits))

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        own = self._feedback.start(self._fixed(p, 0.0), measured[0], output)
        return [(0.0, 0.0, first) for first in measured[1:]], own

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        ahead, after, gains = 0.0, [], p[len(self._feedback.parameters) :]
        for at, (wait, reading) in enumerate(zip(self._waits, measured[1:], strict=True)):
            (waited, smooth, first), (gain, lead, lag) = state[3 * at :][:3], gains[3 * at :][:3]
            change = waited if wait else reading - first
            ahead = ahead + gain * (smooth + lead * (change - smooth))
            smooth = smooth + (1 - np.exp(-self.period / lag)) * (change - smooth)
            after.append((reading - first, smooth, first))
        signals = state[3 * len(after) :], setpoint, measured[0]
        share, *own = self._feedback.step(self._fixed(p, ahead), signals)
        return ahead + share, (after, own)
