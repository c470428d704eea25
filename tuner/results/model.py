"""A fitted model with the evidence for it: the contents of model.json."""

import cmath
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from msgspec import Struct

from firmware_bridge.messages import option
from plants import interop
from plants.forms import STANDARD
from plants.linear import LinearPlant
from plants.machine import Machine
from plants.sampling import sample
from tuner.errors import InputError, above
from tuner.notices import Notice, match_notices
from tuner.results.measured import Measured
from tuner.results.plant import StoredPlant
from tuner.results.requirements import Profile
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
    """The plant from one input or disturbance to one output. It is None if no effect shows.

    `rivals` are its other plausible plants, `noise` is the output's, and `span` the input's range.
    """

    output: str
    input: str
    disturbance: bool
    plant: StoredPlant | None
    rivals: list[StoredPlant] = []
    noise: float = 0.0
    span: float = 0.0


class Uncertainty(Struct, frozen=True):
    """How far the plausible models differ in gain and phase, at a crossover `frequency` in Hz."""

    frequency: float
    gain_percent: float
    phase_degrees: float

    @classmethod
    def of(cls, nominal: LinearPlant, others: Iterable[LinearPlant], crossover: float) -> Self:
        """Measure the largest deviation of `others` from `nominal`, at `crossover` in rad/s."""
        gaps = np.array([0, *(plant.deviation(nominal, np.array(crossover)) for plant in others)])
        gain, phase = np.expm1(np.abs(gaps.real).max()), np.degrees(np.abs(gaps.imag).max())
        return cls(float(crossover / 2 / np.pi), float(100 * gain), float(phase))

    @property
    def in_words(self) -> str:
        """The uncertainty as a phrase, such as "40% in gain and 12° in phase".

        Very large figures mean little, and are given only as a bound.
        """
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
    """A frequency response estimated from the log's spectra, in Hz and degrees, with no model."""

    frequency: list[float]
    gain: list[float]
    phase: list[float]
    coherence: list[float]

    def __post_init__(self) -> None:
        if {len(self.gain), len(self.phase), len(self.coherence)} != {len(self.frequency) or 1}:
            raise InputError("The frequency response's series differ in length.")


class Model(Shown, frozen=True, kw_only=True):
    """A plant's model with the evidence for it, as `tuner.fit` returns it.

    Its attributes are the keys of model.json. Times are in seconds, and signals in the log's units.

    Attributes
    ----------
    format : int
        The version of the file's format.
    structure : str
        The model's form, such as "fopdt" for a first-order lag plus dead time.
    parameters : dict of str to float
        The values of that form's parameters.
    intervals : dict of str to (float, float)
        A 95% confidence interval for each fitted parameter.
    rmse : float
        The root-mean-square error over the rows that were kept.
    fit_percent : float
        100·(1 − rmse / the output's standard deviation).
    warnings, notes : list of str
        What to know before relying on it, and what was chosen or assumed.
    notices : list of Notice
        The same warnings and notes, each with a code and its figures.
    refusal : str or None
        Why the log is not enough to tune on, if it is not.
    period : float
        The log's sample period, which is the default control period.
    noise : float
        The size of the sensor's noise, or of one step of its resolution if that is more.
    input_range : (float, float)
        The lowest and the highest logged input.
    input_assumed : bool
        Whether the log had no input, so that a unit step was assumed and the gain is unknown.
    candidates : list of CandidateModel
        Every structure that was tried, with its error, the best first.
    plant : StoredPlant
        The linear plant to tune on, in state space with a dead time.
    rivals : list of StoredPlant
        Other plants that the log cannot rule out. Tuned gains must suit these too.
    validation : Validation or None
        The model's error on a second log, if one was given for that.
    records : list of Preview
        Some hundreds of each log's rows, with the model's output, to draw.
    fixed : dict of str to float, or None
        For nonlinear equations, the parameters that were not fitted.
    fingerprint : list of float, or None
        For nonlinear equations, probe values by which to recognise them again.
    derived : list of str
        The names in `parameters` that were worked out from the others, and not fitted.
    links : list of list of Link
        With several signals, the plant from each input or disturbance, in a row for each output.
    uncertainty : Uncertainty or None
        How far the plausible plants differ in gain and phase, at the likely crossover frequency.
    frequency_response : FrequencyResponse or None
        The gain, phase and coherence estimated from the log's spectra, with no model.
    from_sweep : bool
        Whether it was fitted to a frequency response, and not to a log in time.
    level_rivals : list of str
        The names of those `rivals` that are the same plant at another level of the drive.
    may_hide_dead_band : bool
        Whether the log has only one step, which cannot tell a dead band from a lower gain.
    closed_loop : bool
        Whether the log is of a loop under feedback.
    one_step : bool
        Whether `rmse` and `fit_percent` are those of predicting one row ahead, and not of a
        simulation. They then look good for almost any model.
    calm_loop : bool
        Whether the log is of a closed loop that kept off its limits.
    relay_period : float or None
        The window of a time-proportioned relay, if one made the drive.
    relay_delay : float
        The dead time that tuning adds for that relay.
    machine : Machine or None
        What a firmware's own log says of its controller, such as its gains and limits.
    rest : (float, float) or None
        A steady state: an input, and the output that it holds.
    move : (float, float) or None
        The output at the start and at the end of the logged move.
    move_is_step : bool
        Whether that move is one step of the log's setpoint, and not only the way that it travelled.
    profile : Profile or None
        The ramps and holds that the log's setpoint follows, if it is made of those.
    measured : list of Measured
        For each log with a setpoint, in the order given, what it shows with no model: its moves,
        its holds and any symptoms.
    """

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
    closed_loop: bool = False
    relay_period: float | None = None
    relay_delay: float = 0.0
    machine: Machine | None = None
    rest: tuple[float, float] | None = None
    move: tuple[float, float] | None = None
    move_is_step: bool = False
    profile: Profile | None = None
    from_sweep: bool = False
    level_rivals: list[str] = []
    measured: list[Measured] = []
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
                    f"Its parameters were edited, but not its plant: use {option('plant')} instead"
                )

    @property
    def delay(self) -> float:
        """The dead time in seconds."""
        return self.plant.delay

    def to_control(self, *, period: float | None = None) -> Any:
        """Convert the linear plant to a python-control system.

        Parameters
        ----------
        period : float, optional
            A sample period in seconds, to discretise with a zero-order hold. The result then
            includes the dead time. Without it, the result is continuous and leaves the dead time
            out: read that from `delay`, or for several signals from `links`.

        Returns
        -------
        control.TransferFunction or control.StateSpace
            A transfer function, or with a `period` a state space. Several signals give outputs ×
            inputs, with the disturbances last. One input with several outputs always gives one
            state space, which holds a shared pole once.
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
    """Return the values that a nonlinear model's equations take: fitted and fixed, not derived."""
    values = (model.fixed or {}) | model.parameters
    return {name: value for name, value in values.items() if name not in model.derived}
