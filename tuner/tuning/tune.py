"""The tuning stage."""

from concurrent.futures import Executor
from typing import Any

from msgspec.structs import replace

from plants.errors import PlantError
from plants.expression import parse_plant
from plants.interop import from_control
from plants.linear import LinearPlant
from tuner.errors import InputError, above, one_of, whole
from tuner.results.design import Controller, Design, SearchRecord, StandardForm
from tuner.results.model import Model
from tuner.results.plant import StoredPlant
from tuner.results.requirements import Requirements, check_limits
from tuner.search import methods
from tuner.search.evaluation import check_executor
from tuner.tuning import defaults
from tuner.tuning.advice import advise
from tuner.tuning.front import trace_front
from tuner.tuning.metrics import measure
from tuner.tuning.optimum import Progress, find_optimum
from tuner.tuning.problem import Problem


def tune(
    plant: Any,
    *,
    delay: float = 0.0,
    controller: str = "pid",
    goal: str = "balanced",
    ms: float = 1.4,
    period: float | None = None,
    limits: tuple[float, float] | None = None,
    step: float | None = None,
    operating_input: float | None = None,
    safe_output: float | None = None,
    noise: float | None = None,
    force: bool = False,
    optimizer: str = "auto",
    seed: int = 0,
    pareto: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Design:
    """Find the gains of least cost among stable loops whose sensitivity peak is within `ms`.

    `plant` is a model from `fit`, text such as "exp(-0.5*s)/(s+1)^3", or a python-control system
    with its dead time in `delay`. The other arguments are the flags of `tuner tune`; times are in
    seconds. Bad input raises a ValueError, and requirements that no gains meet InfeasibleError.

    With `pareto`, the design also holds its `front`, whose points an `executor` can share out.
    """
    if check_executor(executor) and not pareto:
        raise InputError("An executor shares out the points of a front. Add pareto=True.")
    one_of("optimizer", optimizer, methods.NAMES)
    seed = whole("--seed", seed, 0)
    model = plant if isinstance(plant, Model) else None
    stored = _stored_plant(plant, delay, force)
    linear, rivals = stored.linear(), model.rivals if model else []
    _check_controllable(linear)

    notes = []
    if period is None:
        period = model.period if model else defaults.choose_period(linear)
        origin = "the log's own" if model else "chosen from the plant"
        notes.append(f"The period of {period:g} s is {origin}; --period changes it.")
    period = above("--period", period, 0)
    low, high = check_limits(limits)
    span = high - low if limits is not None else None
    if model:
        noise = model.noise if noise is None else noise
        span = span or model.input_range[1] - model.input_range[0]
    operating = defaults.choose_operating_input(operating_input, limits)
    requirements = Requirements(
        controller=controller,
        goal=goal,
        ms=above("--ms", ms, 1),
        limits=None if limits is None else (low, high),
        safe_output=defaults.choose_safe_output(safe_output, limits),
        operating_input=operating,
        step=defaults.choose_step(step, linear, limits, operating),
        max_noise_gain=defaults.noise_gain_limit(noise, span),
        noise=None if noise is None else float(noise),
    )

    problem = Problem(linear, [rival.linear() for rival in rivals], requirements, period)
    optimum = find_optimum(problem, optimizer, seed, progress)
    metrics = measure(problem, optimum.gains, optimum.horizon)
    assert metrics, "The search confirms that its winner is stable."
    tuned = Controller.of(optimum.gains, period)
    design = Design(
        controller=tuned,
        standard_form=StandardForm.of(tuned),
        metrics=metrics,
        warnings=[
            *(model.warnings if model else []),
            *advise(problem, optimum.gains, metrics, model),
        ],
        notes=notes,
        requirements=requirements,
        plant=stored,
        rivals=rivals,
        search=SearchRecord(
            optimizer, seed, optimum.evaluations, optimum.horizon * period, optimum.history
        ),
    )
    if pareto:
        return replace(design, front=trace_front(design, model, executor, progress))
    return design


def _stored_plant(plant: Any, delay: float, force: bool) -> StoredPlant:
    if not isinstance(plant, Model | str):
        return StoredPlant.of("python-control system", from_control(plant, delay))
    if delay != 0:
        raise InputError("A model or a text plant holds its own dead time. Leave `delay` out.")
    if isinstance(plant, str):
        return StoredPlant.of(plant, parse_plant(plant))
    if plant.input_assumed:
        raise InputError(
            "The log has no input column, so the plant's gain is unknown. Give the log again, "
            "with the size of its step as --input-step."
        )
    if plant.refusal and not force:
        raise InputError(f"This log is not enough. {plant.refusal} To tune anyway, add --force.")
    return plant.plant


def _check_controllable(plant: LinearPlant) -> None:
    if (plant.zeros == 0).any() or plant.gain == 0:
        raise PlantError(
            "The plant's steady gain is zero, so no input can hold a setpoint. Remove the factor "
            "s from its numerator, or control the integral of this output."
        )
    if not 1e-30 < abs(plant.gain) < 1e30:
        raise PlantError(
            f"The plant's gain is {plant.gain:g}. Choose units that bring it nearer 1."
        )
