"""report.html: one page that needs no network and no other file."""

from collections.abc import Sequence
from typing import Any

import jinja2
import numpy as np

from tuner.report import comparison, verdict
from tuner.report.drawing import embedded, style
from tuner.report.fit_figure import record_figure, spectra_figure
from tuner.report.front_figure import front_svg
from tuner.report.fuzzy_figures import about_fuzzy
from tuner.report.loop_figures import convergence_figure, nyquist_figure
from tuner.report.map_figure import map_figure
from tuner.report.response_figure import linear_responses, response_figure
from tuner.results.check import Check
from tuner.results.design import Design, Response
from tuner.results.exploration import Exploration
from tuner.results.model import Model
from tuner.results.requirements import RIVAL_ALLOWANCE
from tuner.tuning.judging.metrics import measure
from tuner.tuning.judging.problem import Problem
from tuner.tuning.pid.rules import RULES, Standard, parallel_gains


def render(
    model: Model | None, design: Design | None, template: str = "page.html", **more: Any
) -> str:
    """Another `template` extends page.html, and gets `more` to show."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tuner.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["number"] = verdict.number
    with style():
        variables: dict[str, Any] = {"model": model, "design": design}
        variables |= _summary(model, design, more.get("port")) if model or design else {}
        variables |= _about_model(model) if model else {}
        variables |= _about_design(design) if design and design.metrics.ms else {}
        return templates.get_template(template).render(variables | more)


def render_check(model: Model | None, check: Check) -> str:
    asked, tuned = check.requirements, check.tuned
    rows = {"yours": check.controller, **({"tuned": tuned.controller} if tuned else {})}
    problem = Problem(check.plant.linear(), [], asked, check.controller.period)
    absolute = _is_absolute(check.responses)
    with style():
        responses = check.responses and embedded(response_figure(check.responses, asked, absolute))
        nyquist = embedded(nyquist_figure(problem, {k: np.array(c.gains) for k, c in rows.items()}))
    mood, headline = comparison.check_headline(check)
    return render(
        model,
        None,
        "check.html",
        title=f"Your gains for {model.records[0].source if model else check.plant.name}",
        mood=mood,
        headline=headline,
        warnings=check.warnings,
        rows=[],
        check=check,
        check_rows=comparison.check_rows(check),
        responses=responses,
        nyquist=nyquist,
    )


def render_exploration(design: Design, exploration: Exploration) -> str:
    with style():
        picture = embedded(map_figure(design, exploration))
    rows = verdict.exploration_rows(design, exploration)
    return render(None, design, "exploration.html", map=picture, map_rows=rows)


def _summary(model: Model | None, design: Design | None, port: str | None) -> dict[str, Any]:
    result = design or model
    assert result
    subject = model.records[0].source if model else result.plant.name
    subject = subject if port is None else f"the rig on {port}"
    mood, headline = verdict.headline(model, design)
    return {
        "title": f"{verdict.kind(design.requirements)} for {subject}"
        if design
        else f"Model of {subject}",
        "mood": mood,
        "headline": headline,
        "warnings": result.warnings,
        "rows": (verdict.model_rows(model) if model else [])
        + (verdict.tuning_rows(design) if design else []),
    }


def _about_model(model: Model) -> dict[str, Any]:
    check = model.validation
    return {
        "records": [(record, embedded(record_figure(record))) for record in model.records],
        "validation": embedded(record_figure(check.record)) if check else None,
        "spectra": model.frequency_response and embedded(spectra_figure(model)),
    }


def _about_design(design: Design) -> dict[str, Any]:
    problem, asked = Problem.of(design), design.requirements
    # A design with responses of its own was judged on more than the linear plant that rules know.
    forms = {} if design.responses else {name: rule(problem) for name, rule in RULES.items()}
    rules = {name: _as_run(problem, form) for name, form in forms.items() if form}
    horizon = round(design.search.horizon / problem.period)
    scores = {name: measure(problem, gains, horizon) for name, gains in rules.items()}
    stable = {name: gains for name, gains in rules.items() if scores[name]}
    responses = design.responses or list(linear_responses(design, problem, stable))
    gains = design.controller.gains
    own = [("Tuned", gains, design.metrics)]
    if design.fuzzy:
        own = [("Fuzzy", (), design.metrics), ("Best PID", gains, design.fuzzy.pid_metrics)]
    return {
        "comparison": [*own, *((name, gains, scores[name]) for name, gains in rules.items())],
        "allowance": RIVAL_ALLOWANCE,
        "inapplicable": [name for name in forms if name not in rules],
        "responses": embedded(response_figure(responses, asked, _is_absolute(responses))),
        "nyquist": embedded(
            nyquist_figure(problem, {own[-1][0].replace("Tuned", "tuned"): np.array(gains)})
        ),
        "convergence": embedded(convergence_figure(design)),
        "front_svg": design.front and front_svg(design, design.front, problem),
        "front_rows": verdict.front_rows(design),
        **(about_fuzzy(design) if design.fuzzy else {}),
    }


def _as_run(problem: Problem, form: Standard) -> np.ndarray:
    gains = parallel_gains(form, problem.period)
    if filter_time := problem.requirements.firmware.filter_time:
        gains[3:5] = filter_time(problem.period), 1.0
    return gains


def _is_absolute(responses: Sequence[Response]) -> bool:
    """A linear plant's all start from 0."""
    return any(response.measured[0] for response in responses)
