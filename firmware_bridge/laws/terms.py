"""A PID as a part of a larger law, with only the parameters that it uses."""

import math
from typing import Any

from msgspec.structs import replace

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.pid import Pid

_NATIVE = Pid()
UNLIMITED = -math.inf, math.inf


class Terms:
    """A P, PI, PD or PID block of any target's `pid`. Each parameter's name ends in `suffix`.

    The larger law passes its own `p`, and the period and the limits that this part works with.
    """

    def __init__(self, terms: str, suffix: str = "", pid: ControlLaw = _NATIVE) -> None:
        own, i, d = type(pid) is Pid, "i" in terms, "d" in terms
        self._pid, self._kept = pid, (True, i, d, own and d, own and i, own and i)
        self._names = [name + suffix for name in pid.names]
        self.parameters = tuple(
            replace(parameter, name=name)
            for parameter, name, kept in zip(pid.parameters, self._names, self._kept, strict=True)
            if kept
        )
        self.names = tuple(parameter.name for parameter in self.parameters)
        self.states = pid.recording.states

    def gains(self, p: Any) -> Floats:
        each = zip(self._names, self._kept, (1.0, 0.0, 0.0, 0.0, 1.0, 1.0), strict=True)
        return tuple(getattr(p, name) if kept else absent for name, kept, absent in each)

    def start(self, p: Any, period: Any, measured: Any, output: Any) -> Floats:
        return self._pid.recording.start(self._fixed(p, period, UNLIMITED), measured, output)

    def step(
        self, p: Any, period: Any, limits: Floats, state: Floats, setpoint: Any, measured: Any
    ) -> tuple[Any, Floats]:
        found = self._pid.recording.step(self._fixed(p, period, limits), state, setpoint, measured)
        return found[0], found[1:]

    def _fixed(self, p: Any, period: Any, limits: Floats) -> Floats:
        return period, limits, self._pid.settings[3:], self.gains(p)
