"""A log of the new gains at work, beside what the page's design promised."""

from typing import Any

import tuner
from tuner.errors import InputError
from tuner.logs.file import LogFile
from tuner.notices import texts
from tuner.progress import Progress
from tuner.report.headline import check_headline
from tuner.report.measured import before_and_after_panel, measured_tables
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.ui.asked import Asked
from tuner.ui.design_views import chosen
from tuner.ui.desk import Desk

_OF_FIRST_LOG = "window", "run", "current", "current_band", "input_before", "input_step"
"""The options that describe the first log alone. The others say how such logs are read."""


def after(desk: Desk, asked: Asked, progress: Progress) -> dict[str, Any]:
    """Return the page's view of the log `after`, as `tuner check --design` judges it."""
    design = chosen(desk, asked, progress)
    reading = {name: value for name, value in asked.fitting.items() if name not in _OF_FIRST_LOG}
    if limits := asked.options.get("limits"):
        reading["limits"] = limits
    later = Asked(logs=[asked.after or ""])
    source = desk.source(later.logs[0])
    model = desk.fitted(later, progress, design=design, **reading)
    _require_loop_of(design, model, source.name)
    found = tuner.check(model, design=design, progress=progress)
    _, mood, headline, warnings = check_headline(found)
    panel, log = before_and_after_panel(found), found.measured
    notes = texts("note", [*(log.symptoms if log else []), *found.notices])
    is_log = isinstance(desk.sources(asked)[0].content, LogFile)
    may_join = log and is_log and "window" not in asked.options
    repeated = later.command([source.name], "check", design="design.json", **reading)
    return {
        "mood": mood,
        "headline": headline,
        "warnings": warnings,
        "notes": [each for each in notes if each not in headline],
        "tables": measured_tables(found),
        "panel": panel and panel._asdict(),
        "limits": design.requirements.limits,
        "command": repeated,
        "earlier": desk.add_result("first-design.json", design) if may_join else None,
    }


def _require_loop_of(design: Design, model: Model, name: str) -> None:
    """Raise InputError if a log cannot be of this design at work."""
    ours, logged = design.requirements.part, model.machine and model.machine.part
    if ours and logged and ours != logged:
        raise InputError(f"{name} is a log of {logged}, and these gains are for {ours}.")
    if not model.measured:
        raise InputError(
            f"{name} has no setpoint that is held, so it cannot show what these gains do. Log the "
            "setpoint too, while they run a move."
        )
