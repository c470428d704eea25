"""The figures by which a user judges a controller."""

from msgspec import Struct


class Metrics(Struct, frozen=True):
    """Simulated on the model. None stands for infinite, or for a response that never settles.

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
    disturbance_iae: float | None = None
    strained_ms: list[float | None] = []


def number(value: float | None, unit: str = "", otherwise: str = "none", digits: int = 3) -> str:
    if value is None:
        return otherwise
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded + 0.0:g}{unit}"
