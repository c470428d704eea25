"""The native PID with dead-band and friction compensation, twin of export/compensated.h.in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.pid import Pid

RAMP = 0.1
"""The share of the dead band over which its compensation sets in, so that nothing jumps."""


@dataclass(frozen=True, eq=False)
class CompensatedPid(Pid):
    """The native PID, with the drive that a motor loses added back.

    The `dead_band` is added in the direction of the PID's output, and Coulomb `friction` in that of
    the error. Within the `rest_band` of the setpoint, the drive is only what the integral
    holds, so the loop neither hunts nor answers the sensor's steps. Once it rests, the band is
    wider by the `play`, across which a load may drift: chasing that would never end.

    See Armstrong-Hélouvry, Dupont and Canudas de Wit, "A survey of models, analysis tools and
    compensation methods for the control of machines with friction", Automatica 30 (1994).
    """

    dead_band: float = 0.0
    friction: float = 0.0
    rest_band: float = 0.0
    play: float = 0.0

    shared = *Pid.shared, "dead_band", "friction", "rest_band", "play"

    @property
    def ramp(self) -> Any:
        """The PID's output at which the whole dead band is added."""
        return np.maximum(RAMP * self.dead_band, 1e-30)

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        added = self.dead_band * np.clip(output / (self.dead_band + self.ramp), -1.0, 1.0)
        return 0.0, *super().start(p, measured, output - added)

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        kp, b, integration, *rest = self.coefficients(p)
        error, was_resting = setpoint - measured, state[0]
        is_resting = np.abs(error) < self.rest_band + was_resting * self.play
        coefficients = kp, b, np.where(is_resting, 0.0, integration), *rest
        output, state = self.update(coefficients, state[1:], setpoint, measured)
        output = output - np.where(is_resting, kp * error + state[1], 0.0)
        across = self.dead_band * np.clip(output * (1 / self.ramp), -1.0, 1.0)
        against = np.where(kp * error > 0, self.friction, -self.friction)
        output = self.clamp(output + across + np.where(is_resting, 0.0, against))
        return output, (np.where(is_resting, 1.0, 0.0), *state)
