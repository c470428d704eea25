"""A fitted model with the evidence for it: the contents of model.json."""

import cmath
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from msgspec import Struct

from plants import interop
from plants.forms import STANDARD
from plants.linear import LinearPlant
from plants.machine import Machine
from plants.sampling import sample
from tuner.errors import InputError, above
from tuner.notices import Notice, match_notices, worded_errors
from tuner.results.plant import StoredPlant
from tuner.results.shown import Shown


class CandidateModel(Struct, frozen=True):
    structure: str
    rmse: float
    fit_percent: float


class BadSample(Struct, frozen=True):
    line: int
    time: float
    value: float | None
    reason: str


class Preview(Struct, frozen=True):
    """Some hundreds of a record's rows, to draw. `low` and `high` span the plausible models."""

    source: str
    input_label: str
    output_label: str
    rows_kept: int
    rows_left_out: int
    left_out: list[BadSample]
    time: list[float]
    input: list[float]
    output: list[float]
    model: list[float]
    low: list[float]
    high: list[float]

    def __post_init__(self) -> None:
        series = (self.time, self.input, self.output, self.model, self.low, self.high)
        if {len(part) for part in series} != {max(len(self.time), 1)}:
            raise InputError("A record's series differ in length.")

    def __repr__(self) -> str:
        return f"<Preview of {self.source}>"


class Validation(Struct, frozen=True):
    rmse: float
    fit_percent: float
    record: Preview


class Link(Struct, frozen=True):
    """How one output answers one signal. With no `plant`, the log shows no effect.

    `rivals` are its other plausible plants, `noise` is the output's, and `span` the signal's range.
    """

    output: str
    input: str
    disturbance: bool
    plant: StoredPlant | None
    rivals: list[StoredPlant] = []
    noise: float = 0.0
    span: float = 0.0


class Uncertainty(Struct, frozen=True):
    """How far the plausible models stray where a loop would cross over: at `frequency`, in Hz."""

    frequency: float
    gain_percent: float
    phase_degrees: float

    @classmethod
    def of(cls, nominal: LinearPlant, others: Iterable[LinearPlant], crossover: float) -> Self:
        """`crossover` is in rad/s."""
        gaps = np.array([0, *(plant.deviation(nominal, np.array(crossover)) for plant in others)])
        gain, phase = np.expm1(np.abs(gaps.real).max()), np.degrees(np.abs(gaps.imag).max())
        return cls(float(crossover / 2 / np.pi), float(100 * gain), float(phase))

    @property
    def in_words(self) -> str:
        """Such as "40% in gain and 12° in phase". Far out, the exact figures mean nothing."""
        factor = 1 + self.gain_percent / 100
        if factor <= 2:
            gain = f"{self.gain_percent:.0f}%"
        elif factor <= 10:
            gain = f"a factor of {factor:.2g}"
        else:
            gain = "more than a factor of 10"
        phase = f"{self.phase_degrees:.0f}°" if self.phase_degrees <= 180 else "more than 180°"
        return f"{gain} in gain and {phase} in phase"


class FrequencyResponse(Struct, frozen=True):
    """Taken from the log's spectra, with no model. Frequencies are in Hz, and phases in degrees."""

    frequency: list[float]
    gain: list[float]
    phase: list[float]
    coherence: list[float]

    def __post_init__(self) -> None:
        if {len(self.gain), len(self.phase), len(self.coherence)} != {len(self.frequency) or 1}:
            raise InputError("The frequency response's series differ in length.")


class Model(Shown, frozen=True, kw_only=True):
    """What `tuner.fit` returns. Its fields are the keys of model.json."""

    format: int = 1
    structure: str
    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    rmse: float
    fit_percent: float
    warnings: list[str]
    refusal: str | None
    notes: list[str]
    period: float
    noise: float
    input_range: tuple[float, float]
    input_assumed: bool
    candidates: list[CandidateModel]
    plant: StoredPlant
    rivals: list[StoredPlant]
    validation: Validation | None
    records: list[Preview]
    fixed: dict[str, float] | None = None
    fingerprint: list[float] | None = None
    derived: list[str] = []
    links: list[list[Link]] = []
    uncertainty: Uncertainty | None = None
    frequency_response: FrequencyResponse | None = None
    one_step: bool = False
    calm_loop: bool = False
    may_hide_dead_band: bool = False
    relay_period: float | None = None
    relay_delay: float = 0.0
    machine: Machine | None = None
    rest: tuple[float, float] | None = None
    move: tuple[float, float] | None = None
    notices: list[Notice] = []

    def __post_init__(self) -> None:
        match_notices(self)
        above("Its period", self.period, 0)
        if not self.records:
            raise InputError("A model holds at least one record.")
        if len({len(row) for row in self.links}) > 1 or [] in self.links:
            raise InputError("Each output has a link from every input.")
        if structure := STANDARD.get(self.structure):
            values = np.array([self.parameters.get(name, np.nan) for name in structure.names])
            stated, stored = structure.plant(values), self.plant.linear()
            at = stored.critical_frequency
            if not cmath.isclose(stated.response(at), stored.response(at), rel_tol=1e-6):
                raise InputError(
                    "Its parameters were edited, but not its plant: use --plant instead"
                )

    @property
    def delay(self) -> float:
        """The dead time in seconds."""
        return self.plant.delay

    @worded_errors()
    def to_control(self, *, period: float | None = None) -> Any:
        """A python-control transfer function, which leaves out the dead time: see `delay`.

        With a `period`, a discrete state space behind a zero-order hold, dead time included.
        Several signals give outputs × inputs, disturbances last. `links` holds their dead times.
        One input with several outputs gives one state space, which holds a shared pole once.
        """
        stored = [[link.plant for link in row] for row in self.links] or [[self.plant]]
        plants = [[plant and plant.linear() for plant in row] for row in stored]
        if period is not None:
            above("period", period, 0)
        if len(plants) > 1 and len(plants[0]) == 1:
            return interop.column([plant for (plant,) in plants if plant], period)
        if period is None:
            return interop.matrix([[p and interop.to_control(p) for p in row] for row in plants])
        sampled = [[p and interop.sampled_to_control(sample(p, period)) for p in r] for r in plants]
        return interop.matrix(sampled)


def equation_values(model: Model) -> dict[str, float]:
    """What a nonlinear model's equations take: all but what is `derived` from them."""
    values = (model.fixed or {}) | model.parameters
    return {name: value for name, value in values.items() if name not in model.derived}
