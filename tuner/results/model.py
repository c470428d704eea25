"""A fitted model with the evidence for it: the contents of model.json."""

import cmath
from typing import Any

import numpy as np
from msgspec import Struct

from plants import interop
from plants.sampling import sample
from plants.structures import STANDARD
from tuner.errors import InputError, above
from tuner.results.plant import StoredPlant


class Candidate(Struct, frozen=True):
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


class Model(Struct, frozen=True, kw_only=True):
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
    candidates: list[Candidate]
    plant: StoredPlant
    rivals: list[StoredPlant]
    validation: Validation | None
    records: list[Preview]
    fixed: dict[str, float] | None = None
    fingerprint: list[float] | None = None

    def __post_init__(self) -> None:
        if not self.records:
            raise InputError("A model holds at least one record.")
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

    def to_control(self, *, period: float | None = None) -> Any:
        """A python-control transfer function, which leaves out the dead time: see `delay`.

        With a `period`, a discrete state space behind a zero-order hold, dead time included.
        """
        plant = self.plant.linear()
        if period is None:
            return interop.to_control(plant)
        return interop.sampled_to_control(sample(plant, above("period", period, 0)))
