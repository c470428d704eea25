"""The arguments of `tune` that say what is wanted, as given."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tuner.tuning.judging.own_cost import Cost

Parameters = Mapping[str, float | tuple[float, float]]


@dataclass(frozen=True, kw_only=True)
class Request:
    plant: Any
    delay: float
    parameters: Parameters | None
    equations: Any
    force: bool
    controller: str
    target: str
    period: float | None
    limits: tuple[float, float] | None
    safe_output: float | None
    goal: str | None
    cost: Cost
    step: float | None
    load: float | None
    setpoints: Sequence[float] | None
    operating_input: float | None
    profile: Any
    noise: float | None
    ms: float
    max_overshoot: float | None
    max_settling_time: float | None
    max_noise_gain: float | None
    min_gain_margin: float | None
    min_phase_margin: float | None

    @classmethod
    def of(cls, tune: Callable[..., Any], plant: Any, **options: Any) -> "Request":
        """The defaults are those in `tune`'s own signature."""
        given = inspect.signature(tune).bind(plant, **options)
        given.apply_defaults()
        return cls.among(given.arguments)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Request":
        return cls(**{name: arguments[name] for name in cls.__dataclass_fields__})
