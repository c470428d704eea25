"""The figures by which a user judges a controller."""

import math

from msgspec import Struct

RECOVERED = 0.2
"""The share of its peak within which the error from a load counts as gone."""


class Metrics(Struct, frozen=True):
    """A controller's figures, simulated on the model.

    `ms` is the maximum sensitivity, and an IAE the integral of the absolute error. Times are in
    seconds, frequencies in Hz, the phase margin in degrees, and gain margins are factors. None
    stands for infinite, or for a response that never settles.

    With several cases, each figure is the worst among them. Gains from a direct search on a rig
    have no model behind them, and only a noise gain.
    """

    ms: float | None
    rival_ms: list[float | None]
    load_iae: float | None
    setpoint_iae: float | None
    overshoot_percent: float | None
    settling_time: float | None
    load_steady_error: float | None
    setpoint_steady_error: float | None
    gain_margin: float | None
    lower_gain_margin: float | None
    phase_margin: float | None
    delay_margin: float | None
    noise_gain: float
    small_step_overshoot_percent: float | None = None
    load_peak: float | None = None
    load_recovery: float | None = None
    crossover: float | None = None
    bandwidth: float | None = None
    tracking_error: float | None = None
    mean_tracking_error: float | None = None
    disturbance_iae: float | None = None
    strained_ms: list[float | None] = []

    @property
    def worst_rival_ms(self) -> float:
        """The highest Ms on the other plausible models: infinite if unstable, and 0 with none."""
        return max((peak or math.inf for peak in self.rival_ms), default=0.0)

    @property
    def recovers_from_load(self) -> bool:
        """Whether the error from a load dies away. Without integral action it may not."""
        return not self.load_peak or (self.load_steady_error or 0.0) <= RECOVERED * self.load_peak


def number(value: float | None, unit: str = "", otherwise: str = "none", digits: int = 3) -> str:
    """Format a value to `digits` significant digits, with its unit. None gives `otherwise`."""
    if value is None:
        return otherwise
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded + 0.0:g}{unit}"
