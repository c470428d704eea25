"""A design may have been edited since its tuning, so what is exported is judged again."""

import math

import numpy as np
from msgspec.structs import replace

from tuner.errors import InfeasibleError
from tuner.exporting.remeasure import changes, remeasured, ruin
from tuner.loop.describing import equivalent_gains
from tuner.loop.robustness import noise_gain
from tuner.results.design import Design, StandardForm
from tuner.results.fuzzy import digest
from tuner.results.requirements import check_limits
from tuner.tuning.fuzzy.ranges import telling_frequencies
from tuner.tuning.judging.metrics import model_figures
from tuner.tuning.judging.problem import Problem

_EDITED = "The design was edited after tuning"
_REMEDY = "Undo the edit, or tune again."
_LINEAR = ["ms", "noise_gain", "small_step_overshoot_percent"]
_PROBE_SLACK = 1.2
"""The tuning's swings are not stored, and others may find this much more Ms in the same rules."""


def rechecked(design: Design) -> Design:
    """With a warning if it was edited. InfeasibleError if that has ruined the loop."""
    if design.fuzzy:
        finding = _about_rules(design)
    else:
        finding = _about_trial_gains(design) if design.metrics.ms is None else _about_gains(design)
    if finding is None:
        return design
    return replace(design, warnings=[f"{_EDITED}. {finding}", *design.warnings])


def _about_gains(design: Design) -> str | None:
    problem, gains = Problem.of(design), np.array(design.controller.gains)
    now, stored = remeasured(design), design.metrics
    if not now:
        raise InfeasibleError(f"{_EDITED}, and its gains are unstable on its model. {_REMEDY}")
    if design.cases or design.requirements.load is not None:
        # These responses came from plants or flaws that the linear model does not have.
        unlike = "setpoint_iae", "load_iae", "overshoot_percent", "settling_time"
        stored = replace(stored, **dict.fromkeys(unlike))
    # With cases, the design's own figures also cover points between them, which are not stored.
    pairs = [
        (case.metrics, replace(now, **model_figures(problem, index, gains) or {}), _LINEAR)
        for case, index in zip(design.cases, problem.own_models[1:], strict=True)
    ] or [(stored, now, [*_LINEAR, "overshoot_percent", *["setpoint_iae"] * problem.integrates])]
    if _same_form(design) and all(
        _agree(name, getattr(old, name), getattr(new, name))
        for old, new, names in pairs
        for name in names
    ):
        return None
    if fate := ruin(stored, now):
        raise InfeasibleError(f"{_EDITED}, and its gains {fate}. {_REMEDY}")
    return f"On its linear model, that changes {changes(stored, now, design.requirements)}."


def _about_trial_gains(design: Design) -> str | None:
    law, gains = design.requirements.law(design.controller.period), design.controller.gains
    if _same_form(design) and _agree(
        "noise_gain", design.metrics.noise_gain, noise_gain(law, np.array(gains))
    ):
        return None
    return "It has no model, so nothing has checked that it is stable."


def _about_rules(design: Design) -> str | None:
    fuzzy, asked = design.fuzzy, design.requirements
    assert fuzzy
    if fuzzy.digest == digest(fuzzy.rules, design.controller.period, asked.limits):
        return None
    if math.isinf(ms := _equivalent_ms(design)):
        raise InfeasibleError(
            f"{_EDITED}, and for some swings its rules are unstable on its model. {_REMEDY}"
        )
    over = ms > _PROBE_SLACK * asked.ms
    if not (fuzzy.digest or over):  # An earlier release stored none, so only harm shows an edit.
        return None
    return (
        f"Its rules' equivalent Ms is now about {ms:.2f}, {'over' if over else 'for'} a limit of "
        f"{asked.ms:g}. Their steps and loads have not been simulated again."
    )


def _equivalent_ms(design: Design) -> float:
    """The worst over the stored amplitudes, on every stored model."""
    assert design.fuzzy
    problem, rules, cases = Problem.of(design), design.fuzzy.rules, design.cases
    law = rules.law(problem.period, *check_limits(design.requirements.limits))
    frequencies = telling_frequencies(problem, np.array(design.controller.gains))
    fastest = 1 / max(abs(level.rate) + 1e-300 for level in rules.levels)
    swings = [
        (size, min(size * frequency, fastest))
        for size in {row.amplitude for row in design.fuzzy.equivalents}
        for frequency in frequencies
    ]
    nominal = next((case.setpoint for case in cases if case.plant.a == design.plant.a), 0.0)
    setpoints = [nominal] * (1 + len(design.rivals)) + [case.setpoint for case in cases]
    peaks = []
    for index, setpoint in enumerate(setpoints):
        probes = np.array([(setpoint, *swing) for swing in swings]).reshape(-1, 3)
        gains = equivalent_gains(law, np.array([rules.gains]), probes, 48)[:, 0]
        peaks.append(problem.fine[index].ms(gains).max(initial=1.0) / problem.allowances[index])
    return float(max(peaks))


def _same_form(design: Design) -> bool:
    return design.standard_form == StandardForm.of(design.controller)


def _agree(name: str, stored: float | None, now: float | None) -> bool:
    if stored is None or now is None:
        return stored is None
    return math.isclose(stored, now, rel_tol=2e-3, abs_tol=0.02 * name.endswith("percent"))
