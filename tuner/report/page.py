"""report.html: one page that needs no network and no other file."""

import re
from pathlib import PureWindowsPath
from typing import Any, cast

import jinja2

from tuner.designs.base.lookup import baseline, reviewed, running, structure_of
from tuner.designs.base.stored_form import StoredForm
from tuner.designs.evaluation.goals import goal_of
from tuner.designs.evaluation.limits import breaches
from tuner.designs.evaluation.metrics import measure
from tuner.designs.evaluation.spec import Spec
from tuner.report import comparison, wording
from tuner.report.controller_wording import ControllerWording
from tuner.report.curves import linear_responses, responses_of
from tuner.report.drawing import embedded, style
from tuner.report.fit_figure import record_figure, spectra_figure
from tuner.report.front_figure import front_svg
from tuner.report.headline import check_headline
from tuner.report.loop_figures import convergence_figure, nyquist_figure
from tuner.report.map_figure import map_figure
from tuner.report.measured import before_and_after_panel, measured_tables
from tuner.report.response_figure import response_figure
from tuner.report.summary import summarise
from tuner.report.units import Units
from tuner.results.check import Check
from tuner.results.design import Design, Response
from tuner.results.exploration import Exploration
from tuner.results.metrics import Metrics, number
from tuner.results.model import Model


def render(
    model: Model | None,
    design: Design | None,
    template: str = "page.html",
    name: str = "controller",
    force: bool = False,
    **more: Any,
) -> str:
    """Return the HTML report on a model, a design or both.

    Another `template` extends page.html, and gets `more` to show. `name` is the export's, and
    `force` shows that export even where the verdict withholds it.
    """
    design = design and reviewed(design)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tuner.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["number"] = number
    with style():
        variables: dict[str, Any] = {"model": model, "design": design, "summary": None}
        if model or design:
            variables |= _opening(model, design, name, force, more.get("port"))
        variables |= _about_model(model) if model else {}
        variables |= _about_design(design) if design and design.metrics.ms else {}
        return templates.get_template(template).render(variables | more)


def render_check(model: Model | None, check: Check) -> str:
    with style():
        responses = _pictures(check, check.responses)
        nyquist = None if check.is_unjudged else _nyquist_of(check)
        panel = before_and_after_panel(check)
        after = panel and embedded(response_figure(panel, check.requirements.limits))
    _, mood, headline, warnings = check_headline(check)
    return render(
        model,
        None,
        "check.html",
        title=f"Your gains for {_subject(model, check)}",
        mood=mood,
        headline=headline,
        warnings=warnings,
        rows=wording.model_rows(model) if model else [],
        check=check,
        check_table=comparison.check_table(check),
        responses=responses,
        nyquist=nyquist,
        measured_tables=measured_tables(check),
        before_and_after=after,
    )


def _nyquist_of(check: Check) -> str:
    asked, yours = check.requirements, check.design or cast(Design, check)
    spec = Spec.on(check.plant, asked, check.controller.period)
    form = StoredForm.of(structure_of(yours))
    both = {"yours": yours, "tuned": check.tuned}
    candidates = {name: form.running(each, spec) for name, each in both.items() if each}
    return embedded(nyquist_figure(candidates, asked.ms))


def render_exploration(design: Design, exploration: Exploration) -> str:
    with style():
        picture = embedded(map_figure(design, exploration))
    rows = wording.exploration_rows(design, exploration)
    return render(None, design, "exploration.html", map=picture, map_rows=rows)


def _subject(model: Model | None, result: Model | Design | Check) -> str:
    """Return what a report is about: the log's file name, or without a model the plant's name.

    The folder is dropped, by either kind of slash, and so is the name of the log's first test.
    """
    if not model:
        return result.plant.name
    return re.sub(r"(\.\w+), .*", r"\1", PureWindowsPath(model.records[0].source).name)


def _opening(
    model: Model | None, design: Design | None, name: str, force: bool, port: str | None
) -> dict[str, Any]:
    result = design or model
    assert result
    subject = _subject(model, result) if port is None else f"the rig on {port}"
    if design:
        summary = summarise(model, design, name, force)
        found = {"summary": summary, "rows": summary.details, **summary._asdict()}
    else:
        assert model
        mood, headline = wording.model_headline(model)
        found = {"mood": mood, "headline": headline, "warnings": model.warnings}
        found["rows"] = wording.model_rows(model)
    title = f"{wording.kind(design)} for {subject}" if design else f"Model of {subject}"
    return found | {"title": title}


def _about_model(model: Model) -> dict[str, Any]:
    check = model.validation
    in_time = [] if model.from_sweep else model.records
    return {
        "records": [(record, embedded(record_figure(record))) for record in in_time],
        "validation": embedded(record_figure(check.record)) if check else None,
        "spectra": model.frequency_response and embedded(spectra_figure(model)),
    }


def _about_design(design: Design) -> dict[str, Any]:
    structure, asked = structure_of(design), design.requirements
    found = {"section": None, "beside": "classic rules", "nyquist_note": ""}
    found |= _beside_the_rules(design) | ControllerWording.of(structure).page_variables(design)
    rivals: Any = found.pop("comparison")
    return {
        "rivals": [(name, score, _broken(design, score)) for name, _, score in rivals],
        "responses": _pictures(design, responses_of(design)),
        "nyquist": embedded(nyquist_figure({"tuned": baseline(design)}, asked.ms)),
        "convergence": design.search.history and embedded(convergence_figure(design)),
        "front_svg": design.front and front_svg(design, design.front),
        "front_rows": wording.front_rows(design),
        **found,
    }


def _beside_the_rules(design: Design) -> dict[str, Any]:
    (problem, values), words = running(design), ControllerWording.of(structure_of(design))
    # A design with responses of its own was judged on more than the linear plant that rules know.
    rules = {} if design.responses else words.rules_of_thumb(problem)
    scores = {name: (row, measure(problem, row)) for name, row in rules.items() if row is not None}
    stable = {
        (f"{name} (breaks a limit)" if _broken(design, score) else name): row
        for name, (row, score) in scores.items()
        if score
    }
    kind = goal_of(design.requirements).shown_kind
    curves = linear_responses(problem, {"tuned": values, **stable}, [kind]) if stable else []
    rows = [(name, row, score) for name, (row, score) in scores.items()]
    return {
        "comparison": [("Tuned", values, design.metrics), *rows] if rows else [],
        "inapplicable": [name for name in rules if name not in scores],
        "rival_responses": _pictures(design, curves),
    }


def _broken(design: Design, score: Metrics | None) -> list[str]:
    return breaches(design.requirements, score) if score else ["the loop is unstable"]


def _pictures(result: Design | Check, responses: list[Response]) -> list[tuple[str, str]]:
    limits, panels = result.requirements.limits, Units.of(result).panels(responses)
    return [(panel.title, embedded(response_figure(panel, limits))) for panel in panels]
