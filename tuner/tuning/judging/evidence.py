"""What a design holds beside its gains: each case's figures, and responses to draw."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tuner.loop.simulation import Trace
from tuner.results.design import Case, Response
from tuner.results.metrics import Metrics
from tuner.results.plant import StoredPlant
from tuner.tuning.judging.metrics import (
    Figures,
    figures_by_model,
    measure,
    rival_peaks,
    trial_figures,
    worst,
)
from tuner.tuning.judging.study import Site, Study, Trial

OTHERS = "on other models"
MAX_OTHERS = 8
ROWS = 300


class Evidence(NamedTuple):
    metrics: Metrics
    cases: list[Case]
    responses: list[Response]


def judge_pid(
    study: Study, gains: np.ndarray, trials: Sequence[Trial], horizon: int, label: str = "tuned"
) -> Evidence | None:
    """None if the loop is unstable. With no `trials`, the study's problem says it all."""
    problem = study.problem
    if not trials:
        metrics = measure(problem, gains, horizon)
        return Evidence(metrics, [], []) if metrics else None
    if (by_model := figures_by_model(problem, gains)) is None:
        return None
    in_time = time_figures(study, problem.law, gains, trials)
    in_frequency = [by_model[model_index(study, site)] for site in study.sites]
    return Evidence(
        Metrics(**worst(by_model.values()), **worst(in_time), rival_ms=rival_peaks(problem, gains)),
        cases(study, in_time, in_frequency),
        list(responses(study, problem.law, gains, trials, label)),
    )


def time_figures(
    study: Study, law: Any, gains: np.ndarray, trials: Sequence[Trial]
) -> list[Figures]:
    """For each site, the worst over its steps and loads."""
    steps = [trial for trial in trials if trial.main and trial.goal != "profile"]
    return [
        worst(trial_figures(study, law, gains, trial) for trial in steps if trial.site is site)
        for site in study.sites
    ]


def model_index(study: Study, site: Site) -> int:
    """Its place among the problem's models."""
    places = [study.nominal, *study.rivals, *study.peers]
    return next(index for index, place in enumerate(places) if place is site)


def cases(study: Study, in_time: list[Figures], in_frequency: list[Figures]) -> list[Case]:
    if len(study.sites) == 1 and not study.is_nonlinear:
        return []
    return [
        Case(
            StoredPlant.of(site.name, site.point.linear),
            site.point.output,
            site.point.input,
            Metrics(**time, **frequency, rival_ms=[]),
        )
        for site, time, frequency in zip(study.sites, in_time, in_frequency, strict=True)
    ]


def responses(
    study: Study,
    law: Any,
    gains: np.ndarray,
    trials: Sequence[Trial],
    label: str,
    others: bool = True,
) -> Iterator[Response]:
    """Of the nominal plant, and with `others` of a few more."""
    plants = list({id(site.dynamics): None for site in study.sites})[: 1 + others * MAX_OTHERS]
    for trial in trials:
        if trial.main and id(trial.site.dynamics) in plants:
            trace = study.loop(law, trial).trace(gains, trial.scenario, trial.steps)
            base = trial.site.point.input - trial.scenario.operating_input
            whose = label if trial.site.dynamics is study.nominal.dynamics else OTHERS
            yield response(trial.goal, whose, trace, study.period, base)


def response(goal: str, label: str, trace: Trace, period: float, base: float = 0.0) -> Response:
    """`base` is added to the output."""
    rows = few(len(trace.output), ROWS)
    series = period * rows, trace.setpoint[rows], trace.measured[rows], base + trace.output[rows]
    rounded = ([float(f"{v:.7g}") for v in np.nan_to_num(s).clip(-1e30, 1e30)] for s in series)
    return Response(goal, label, *rounded)


def few(count: int, rows: int) -> np.ndarray:
    """About this many indices, enough to draw a long series, and close together at its start."""
    early = np.geomspace(1, count, rows // 5).astype(int) - 1
    return np.union1d(np.linspace(0, count - 1, min(count, rows)).astype(int), early)
