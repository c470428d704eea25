"""A compensator in integers: 32-bit sections, and their products summed in 64 bits."""

import math
from typing import Any

import numpy as np

from firmware_bridge.errors import ExportError
from firmware_bridge.export.fixed_point import Converters, Factor, Scaled, counting
from firmware_bridge.export.target import Handover
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.fixed import REACH, FixedPid
from firmware_bridge.laws.parameters import Number
from firmware_bridge.messages import option

_NAMES = "integration", "weight_0", "weight_1", "weight_2", "keep_1", "keep_2"
_BITS = 22
"""The bits in a factor.

With these a double holds every product, so the twin is the C bit for bit.
"""


class FixedCompensator(FixedPid):
    """The fixed-point compensator, simulated exactly as its C runs.

    `stretch` is one sensor count inside the sections, and `unit` one output count in the sum.
    """

    parameters = tuple(Number(name, -1e18, 1e18) for name in _NAMES)

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        counts = np.clip(np.rint(output / self.output_step), self.output_min, self.output_max)
        return counts * self.unit, 0.0, 0.0, 0.0

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        integral, *before = state
        chain = [self._read(setpoint) - self._read(measured)]
        for at, keep in enumerate(p[4:]):
            chain.append(np.floor(keep * before[at + 1] / 2**_BITS + 0.5) + chain[at] - before[at])
        wanted = integral + sum(weight * x for weight, x in zip(p[1:4], chain, strict=True))
        limits = self.output_min * self.unit, self.output_max * self.unit
        output = np.clip(wanted, *limits)
        increment = p.integration * (chain[0] / self.stretch)
        integral = integral + np.where((wanted - output) * increment > 0, 0.0, increment)
        state = np.clip(integral, *limits), *chain
        return np.floor(output / self.unit + 0.5) * self.output_step, state


def scale_compensator(handover: Handover, converters: Converters) -> Scaled:
    counts = counting(handover, converters)
    integration, weights, keeps = handover.law.sections(handover.values)
    weights, keeps = (*weights, 0.0)[:3], (*keeps, 0.0)[:2]
    # The error spans twice the sensor's range, and a section can stretch that further.
    growth = math.prod(2 / (1 + min(keep, 0.0)) for keep in keeps)
    stretch = 2 ** math.floor(math.log2(REACH / (growth * counts["sensor_max"])))
    per_count = counts["sensor_step"] / counts["output_step"]
    largest = per_count * max(map(abs, weights)) / stretch
    widest = max(-counts["output_min"], counts["output_max"])
    unit = 2.0 ** math.floor(math.log2(min(2**_BITS / largest, 2**50 / widest)))
    exact = [per_count * unit * integration, *(per_count * unit * w / stretch for w in weights)]
    if unit < 2 or any(abs(round(each) - each) > 0.01 * abs(each) for each in exact[:2]):
        raise ExportError(
            "The compensator's factors are too far apart for 32 bits. Narrow "
            f"{option('sensor_range')}, or tune with a longer {option('period')}."
        )
    exact += [keep * 2**_BITS for keep in keeps]
    law = FixedCompensator(*handover.law.settings, **counts, stretch=stretch, unit=unit)
    factors = {name: Factor(round(value), 0) for name, value in zip(_NAMES, exact, strict=True)}
    return Scaled(law, factors, "export/fixed_compensator.h.in")
