"""The tuning stage."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

from msgspec.structs import replace

from tuner.errors import InfeasibleError, InputError, one_of, whole
from tuner.results.choices import FUZZY_CONTROLLERS, INFERENCES
from tuner.results.design import Controller, Design, SearchRecord, StandardForm
from tuner.results.plant import StoredPlant
from tuner.search import methods
from tuner.search.evaluation import check_executor
from tuner.tuning.advice import about_large_steps, advise
from tuner.tuning.front import trace_front
from tuner.tuning.judging.evidence import judge_pid
from tuner.tuning.judging.limits import breaches
from tuner.tuning.judging.own_cost import Cost
from tuner.tuning.judging.study import Study
from tuner.tuning.pid.descent import Progress
from tuner.tuning.pid.optimum import Optimum, find_best_pid
from tuner.tuning.posing.pose import pose
from tuner.tuning.posing.request import Parameters, Request
from tuner.tuning.recovery import about_recovery


def tune(
    plant: Any,
    *,
    delay: float = 0.0,
    parameters: Parameters | None = None,
    equations: Any = None,
    force: bool = False,
    controller: str = "pid",
    inference: str = "sugeno",
    sets: int = 5,
    schedule: bool = True,
    target: str = "native",
    period: float | None = None,
    limits: tuple[float, float] | None = None,
    safe_output: float | None = None,
    goal: str | None = None,
    cost: Cost = "iae",
    step: float | None = None,
    load: float | None = None,
    setpoints: Sequence[float] | None = None,
    operating_input: float | None = None,
    profile: Any = None,
    noise: float | None = None,
    ms: float = 1.4,
    max_overshoot: float | None = None,
    max_settling_time: float | None = None,
    max_noise_gain: float | None = None,
    min_gain_margin: float | None = None,
    min_phase_margin: float | None = None,
    optimizer: str = "auto",
    seed: int = 0,
    pareto: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Design:
    """Find the controller of least cost among stable loops that meet every requirement.

    `plant` is a model from `fit`, text such as "exp(-0.5*s)/(s+1)^3", a catalog plant's name, or a
    python-control system with its dead time in `delay`. For a list of them, and for `parameters`
    given as (low, high), the worst case is tuned. The other arguments are the flags of
    `tuner tune`; times are in seconds. Bad input raises a ValueError, and requirements that no
    controller meets InfeasibleError.

    With `pareto`, the design also holds its `front`, whose points an `executor` can share out.
    """
    request = Request.among(locals())
    if check_executor(executor) and not pareto:
        raise InputError("An executor shares out the points of a front. Add pareto=True.")
    one_of("optimizer", optimizer, methods.NAMES)
    seed = whole("--seed", seed, 0)
    one_of("inference", inference, INFERENCES)
    if sets not in (3, 5, 7):
        raise InputError(f"--sets is {sets!r}. Give 3, 5 or 7.")
    if controller not in FUZZY_CONTROLLERS and (inference, sets, schedule) != ("sugeno", 5, True):
        raise InputError("--inference, --sets and --no-schedule need --controller fuzzy.")
    study = pose(request)
    if pareto and not study.is_plain:
        raise InputError(
            "--pareto trades a PID's IAE against Ms and noise gain, on one linear plant. Leave it "
            "out, or leave out the other limits, costs and plants."
        )
    best = find_best_pid(study, optimizer, seed, progress)
    design = pid_design(study, best, optimizer, seed)
    if controller in FUZZY_CONTROLLERS:
        from tuner.tuning.fuzzy.assess import Assessor
        from tuner.tuning.fuzzy.search import tune_rules

        design = tune_rules(Assessor(study, best, design), inference, sets, schedule, progress)
    check_met(design)
    if pareto:
        return replace(design, front=trace_front(design, study.model, executor, progress))
    return design


def pid_design(study: Study, optimum: Optimum, optimizer: str, seed: int) -> Design:
    problem, period = study.problem, study.period
    found = judge_pid(study, optimum.gains, optimum.trials, optimum.horizon)
    assert found, "The search confirms that its winner is stable."
    tuned = Controller.of(optimum.gains, period)
    return Design(
        controller=tuned,
        standard_form=StandardForm.of(tuned),
        metrics=found.metrics,
        warnings=[
            *study.warnings,
            *advise(problem, optimum.gains, found.metrics, study.model),
            *about_large_steps(study, optimum.gains, optimum.horizon),
        ],
        notes=study.notes + about_recovery(study, problem.law, optimum.gains),
        requirements=study.requirements,
        plant=StoredPlant.of(study.nominal.dynamics.name, study.nominal.point.linear),
        rivals=study.rivals,
        search=SearchRecord(
            optimizer, seed, optimum.evaluations, optimum.horizon * period, optimum.history
        ),
        cases=found.cases,
        responses=found.responses,
    )


def check_met(design: Design) -> None:
    asked = design.requirements
    if missed := breaches(asked, design.metrics):
        noise = f" and noise gain within {asked.max_noise_gain:.3g}" if asked.max_noise_gain else ""
        raise InfeasibleError(
            f"The requirements conflict. With Ms within {asked.ms:g}{noise}, the nearest "
            f"controller found misses: {'; '.join(missed)}. Relax one of these limits."
        )
