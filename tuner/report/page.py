"""report.html: one page that needs no network and no other file."""

from typing import Any

import jinja2

from tuner.report import verdict
from tuner.report.drawing import embedded, style
from tuner.report.fit_figure import record_figure
from tuner.report.front_figure import front_svg
from tuner.report.loop_figures import convergence_figure, nyquist_figure, response_figure
from tuner.report.map_figure import map_figure
from tuner.results.design import Design
from tuner.results.exploration import Exploration
from tuner.results.model import Model
from tuner.results.requirements import RIVAL_ALLOWANCE
from tuner.tuning.metrics import measure
from tuner.tuning.problem import Problem
from tuner.tuning.rules import RULES, parallel_gains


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
    mood, headline = verdict.headline(model, design)
    with style():
        return templates.get_template(template).render(
            **more,
            mood=mood,
            headline=headline,
            model=model,
            design=design,
            **(_about_model(model) if model else {}),
            **(_about_design(design) if design else {}),
        )


def render_exploration(design: Design, exploration: Exploration) -> str:
    with style():
        picture = embedded(map_figure(design, exploration))
    rows = verdict.exploration_rows(design, exploration)
    return render(None, design, "exploration.html", map=picture, map_rows=rows)


def _about_model(model: Model) -> dict[str, Any]:
    check = model.validation
    return {
        "model_rows": verdict.model_rows(model),
        "records": [(record, embedded(record_figure(record))) for record in model.records],
        "validation": embedded(record_figure(check.record)) if check else None,
    }


def _about_design(design: Design) -> dict[str, Any]:
    if design.metrics.ms is None:
        return {"design_rows": verdict.tuning_rows(design)}
    period = design.controller.period
    problem = Problem.of(design)
    horizon = round(design.search.horizon / period)
    rules = {
        name: parallel_gains(form, period)
        for name, rule in RULES.items()
        if (form := rule(problem))
    }
    scores = {name: measure(problem, gains, horizon) for name, gains in rules.items()}
    return {
        "design_rows": verdict.tuning_rows(design),
        "comparison": [
            ("Tuned", design.controller.gains, design.metrics),
            *((name, gains, scores[name]) for name, gains in rules.items()),
        ],
        "allowance": RIVAL_ALLOWANCE,
        "inapplicable": [name for name in RULES if name not in rules],
        "responses": embedded(
            response_figure(design, problem, {name: rules[name] for name in rules if scores[name]})
        ),
        "nyquist": embedded(nyquist_figure(design, problem)),
        "convergence": embedded(convergence_figure(design)),
        "front_svg": design.front and front_svg(design, design.front, problem),
        "front_rows": verdict.front_rows(design),
    }
