"""A log of the new gains at work, beside what the page's design promised."""

from typing import Any

import tuner
from tuner.notices import texts
from tuner.progress import Progress
from tuner.report.headline import check_headline
from tuner.report.measured import before_and_after_panel, measured_tables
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
    (source,) = desk.sources(later)
    model = desk.fitted(later, progress, design=design, **reading)
    found = tuner.check(model, design=design, progress=progress)
    _, mood, headline, warnings = check_headline(found)
    panel, log = before_and_after_panel(found), found.measured
    notes = texts("note", [*(log.symptoms if log else []), *found.notices])
    repeated = later.command([source.name], "check", design="out/design.json", **reading)
    return {
        "mood": mood,
        "headline": headline,
        "warnings": warnings,
        "notes": [each for each in notes if each not in headline],
        "tables": measured_tables(found),
        "panel": panel and panel._asdict(),
        "limits": design.requirements.limits,
        "command": repeated,
        "may_join": bool(log and log.excerpt.has_drive and "window" not in asked.options),
    }
