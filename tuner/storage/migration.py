"""Brings a result that an earlier release stored up to date, as it is loaded.

A field that was added with a harmless default needs nothing here.
"""

from msgspec.structs import replace

from tuner.designs.base.lookup import structure_of
from tuner.designs.base.stored_form import StoredForm
from tuner.results.design import Design, Response
from tuner.results.fuzzy import digest
from tuner.results.model import Model

_PROBE_SLACK = 1.2
"""The tuning's swings are not stored, and others may find this much more Ms in the same rules."""


def before_building(design: Design) -> Design:
    """Give a cascade that has none the terms that each of its loops had, so that its law builds.

    They were a PID round PIs, or for SimpleFOC a P round a PI. The shape counts each loop's terms.
    """
    asked, loops = design.requirements, design.requirements.shape.get("loops")
    if asked.controller != "cascade" or "terms" in asked.shape or loops not in (2, 3):
        return design
    terms = [1.0 if asked.target == "simplefoc" else 3.0, 2.0, 2.0][: int(loops)]
    return replace(design, requirements=replace(asked, shape=asked.shape | {"terms": terms}))


def migrated(result: Model | Design) -> Model | Design:
    """Return the result with what this release would have stored in it."""
    if isinstance(result, Model):
        return _with_sign_refusal(_with_sweep_and_levels(result))
    return _with_rules_digest(replace(result, responses=[*map(_with_kind, result.responses)]))


def _with_sweep_and_levels(model: Model) -> Model:
    """Fill in `from_sweep` from the model's notices, and `level_rivals` from its rivals' names."""
    from_sweep = model.from_sweep or any(notice.code == "sweep" for notice in model.notices)
    levels = model.level_rivals or [r.name for r in model.rivals if r.name.endswith(" level")]
    return replace(model, from_sweep=from_sweep, level_rivals=levels)


def _with_kind(response: Response) -> Response:
    """Fill in a response's `kind`, `signal` and `is_cross` from its goal and its label."""
    if response.kind:
        return response
    kind, _, signal = response.goal.partition(" in ")
    return replace(response, kind=kind, signal=signal, is_cross=": " in response.label)


def _with_sign_refusal(model: Model) -> Model:
    """Refuse a model whose gain's confidence interval spans zero, as a fit now does."""
    low, high = model.intervals.get("gain", (0.0, 0.0))
    if model.refusal or not low < 0 < high:
        return model
    refusal = "Its gain may have either sign. Fit the log again, for an experiment that would tell."
    return replace(model, refusal=refusal)


def _with_rules_digest(design: Design) -> Design:
    """Give fuzzy rules the checksum that marks them as unedited, if they still keep their Ms.

    Rules that break the limit get none, and so count as edited.
    """
    fuzzy, asked = design.fuzzy, design.requirements
    if not fuzzy or fuzzy.digest:
        return design
    if StoredForm.of(structure_of(design)).equivalent_ms(design) > _PROBE_SLACK * asked.ms:
        return design
    checked = digest(fuzzy.rules, design.controller.period, asked.limits)
    return replace(design, fuzzy=replace(fuzzy, digest=checked))
