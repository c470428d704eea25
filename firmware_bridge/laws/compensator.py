"""A compensator: ki/s with two or three zeros and one or two poles, discretised by Tustin's rule.

It runs as an integral, plus the error through a chain of high-pass sections. Unlike the direct
form's, those stay accurate in a float or in integers, however fast the sampling.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Frequency, Gain, Parameter

_RINGING = Frequency("zero"), Parameter("damping", False, 0, None, None), Frequency("pole")
_ROOTS = {
    "lead-lag": (Frequency("lag_zero"), Frequency("lead_zero"), Frequency("pole")),
    "2p2z": _RINGING,
    "3p3z": (*_RINGING, Frequency("zero_2"), Frequency("pole_2")),
}


class Sections(NamedTuple):
    """A compensator's coefficients, as an integral and a chain of first-order high-pass sections.

    Each section `keeps` a share of its last value, and adds the change in the one before it.

    The output is the integral, plus the error and the sections by their `weights`.
    """

    integration: Any
    weights: Floats
    keeps: Floats


class Compensator(ControlLaw):
    def __init__(self, kind: str) -> None:
        self.parameters, self._poles = (Gain("ki", seconds=-1), *_ROOTS[kind]), 1 + (kind == "3p3z")

    def sections(self, values: Floats) -> Sections:
        p, h = dict(zip(self.names, values, strict=True)), self.period
        time = {name: 1 / (2 * math.pi * hertz) for name, hertz in p.items()}
        if "zero" in time:
            first, second = 2 * p["damping"] * time["zero"], time["zero"] * time["zero"]
        else:
            first, second = (
                time["lag_zero"] + time["lead_zero"],
                time["lag_zero"] * time["lead_zero"],
            )
        lead, lag, lag_2 = time.get("zero_2", 0.0), time["pole"], time.get("pole_2", 0.0)
        # What is left beside ki/s, in partial fractions of s/(lag·s + 1) and s/(lag_2·s + 1).
        direct = first + lead - lag - lag_2
        once = second + first * lead - lag * lag_2 - direct * (lag + lag_2)
        twice = second * lead - direct * lag * lag_2 - once * lag_2
        gain, gain_2 = 2 / (2 * lag + h), 2 / (2 * lag_2 + h)
        weights = direct + h / 2, once * gain, twice * gain * gain_2
        keeps = 1 - h * gain, 1 - h * gain_2
        count = self._poles
        return Sections(
            p["ki"] * h, tuple(p["ki"] * w for w in weights[: 1 + count]), keeps[:count]
        )

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        return output, *[0.0] * (1 + self._poles)

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (integration, weights, keeps), (integral, *before) = self.sections(p), state
        chain = [setpoint - measured]
        for at, keep in enumerate(keeps):
            chain.append(keep * before[at + 1] + (chain[at] - before[at]))
        wanted = sum((w * x for w, x in zip(weights, chain, strict=True)), integral)
        output, increment = self.clamp(wanted), integration * chain[0]
        winds_up = (wanted - output) * increment > 0
        # After a jump, the sections can swing the output against the error, and so let the integral
        # run on. At rest it is the whole output, so it never needs to pass the limits.
        return output, (self.clamp(integral + np.where(winds_up, 0.0, increment)), *chain)

    def direct_form(self, values: Floats) -> tuple[np.ndarray, np.ndarray]:
        """The transfer function from error to output, as two polynomials in rising powers
        of 1/z.
        """
        (integration, weights, keeps), change = self.sections(values), np.array([1.0, -1.0])
        top, bottom, rising = weights[0] * change + [0.0, integration], change, change
        for weight, keep in zip(weights[1:], keeps, strict=True):
            rising = np.convolve(rising, change)
            top, bottom = (
                np.convolve(top, [1, -keep]) + weight * rising,
                np.convolve(bottom, [1, -keep]),
            )
        return top, bottom
