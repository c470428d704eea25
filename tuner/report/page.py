"""report.html: one page that needs no network and no other file."""

from typing import Any, cast

import jinja2

from firmware_bridge.laws.pid import Gains
from tuner.analysis.evidence import response, until_quiet
from tuner.analysis.metrics import measure
from tuner.analysis.spec import Spec
from tuner.report import comparison, verdict
from tuner.report.drawing import embedded, style
from tuner.report.fit_figure import record_figure, spectra_figure
from tuner.report.front_figure import front_svg
from tuner.report.loop_figures import convergence_figure, nyquist_figure
from tuner.report.map_figure import map_figure
from tuner.report.response_figure import response_figure
from tuner.results.check import Check
from tuner.results.design import Design
from tuner.results.exploration import Exploration
from tuner.results.metrics import number
from tuner.results.model import Model
from tuner.results.requirements import RIVAL_ALLOWANCE
from tuner.structures.lookup import structure_of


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
    templates.filters["number"] = number
    with style():
        variables: dict[str, Any] = {"model": model, "design": design}
        variables |= _summary(model, design, more.get("port")) if model or design else {}
        variables |= _about_model(model) if model else {}
        variables |= _about_design(design) if design and design.metrics.ms else {}
        return templates.get_template(template).render(variables | more)


def render_check(model: Model | None, check: Check) -> str:
    asked, yours = check.requirements, check.design or cast(Design, check)
    spec, structure = Spec.on(check.plant, asked, check.controller.period), structure_of(yours)
    both = {"yours": yours, "tuned": check.tuned}
    candidates = {name: structure.running(each, spec) for name, each in both.items() if each}
    with style():
        responses = check.responses and embedded(response_figure(check.responses, asked))
        nyquist = embedded(nyquist_figure(candidates, asked.ms))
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
        "title": f"{verdict.kind(design)} for {subject}" if design else f"Model of {subject}",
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
    structure, asked = structure_of(design), design.requirements
    problem, values = structure.running(design)
    # A design with responses of its own was judged on more than the linear plant that rules know.
    rules = {} if design.responses else structure.rules_of_thumb(problem)
    scores = {name: (row, measure(problem, row)) for name, row in rules.items() if row is not None}
    curves = [("tuned", values, point) for point in problem.spec.models]
    curves += [(name, row, problem.spec.nominal) for name, (row, score) in scores.items() if score]
    responses = design.responses or [
        response(problem, scenario._replace(point=point), row, label)
        for scenario in until_quiet(problem, values).values()
        for label, row, point in curves
    ]
    scores = {"Tuned": (values, design.metrics), **scores} if rules else {}
    own = {"section": None, "beside": "classic rules", "nyquist_note": ""} | structure.report(
        design
    )
    return {
        "comparison": [(name, Gains(*row).terms, score) for name, (row, score) in scores.items()],
        "allowance": RIVAL_ALLOWANCE,
        "inapplicable": [name for name in rules if name not in scores],
        "responses": embedded(response_figure(responses, asked)),
        "nyquist": embedded(nyquist_figure({"tuned": structure.baseline(design)}, asked.ms)),
        "convergence": embedded(convergence_figure(design)),
        "front_svg": design.front and front_svg(design, design.front),
        "front_rows": verdict.front_rows(design),
        **own,
    }
