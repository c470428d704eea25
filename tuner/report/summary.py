"""A design for someone who has never heard of Ms: what to paste, what will change, and how sure."""

import re
from collections.abc import Mapping
from itertools import takewhile
from typing import NamedTuple

from firmware_bridge.errors import ExportError
from tuner.designs.base.lookup import own_gains, structure_of
from tuner.designs.judging.verdict import Grade, Verdict
from tuner.exports.export import exported
from tuner.notices import texts
from tuner.report import wording
from tuner.report.comparison import measured_now, plain_table
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.report.headline import Headline, design_headline
from tuner.report.measured import Table
from tuner.report.units import duration
from tuner.results.design import Design
from tuner.results.metrics import Metrics, number
from tuner.results.model import Model

_COMMENT = re.compile(r"[#;]( |$)")

_NEGLIGIBLE_GAIN = 0.01
"""A lower gain margin under this factor is not worth a mention: no machine weakens so far."""


class Paste(NamedTuple):
    """What to put into the firmware: the export's main `file` and its `text`, with `advice`.

    Where that is a few settings, `lines` has them alone. `files` has every file of the export.
    """

    advice: str
    lines: str
    file: str
    text: str
    files: Mapping[str, str]


class Summary(NamedTuple):
    """A design in plain words: its verdict, what to paste, what to expect, and how sure that is.

    `paste` is None where the gains in use are to be kept, or nothing is handed over.
    """

    verdict: Grade
    mood: str
    headline: str
    warnings: list[str]
    paste: Paste | None
    heading: str
    table: Table
    sure: list[str]
    details: Rows


def summarise(
    model: Model | None, design: Design, name: str = "controller", force: bool = False
) -> Summary:
    """Return the plain-words summary of a design, whose figures must be up to date."""
    headline, offer = design_headline(design), None
    kept, table = bool(design.current and design.current.kept), plain_table(design)
    if not kept and (force or not headline.verdict.withholds):
        try:
            offer = paste(design, name, force)
        except ExportError as error:
            headline = Headline.of(
                Verdict("refused", (str(error),), withholds=True), texts("warning", design.notices)
            )
    return Summary(
        headline.verdict.grade,
        headline.mood,
        headline.text,
        headline.warnings,
        offer,
        "What will change" if len(table[0]) > 2 else "What to expect",
        table if len(table) > 1 else [],
        how_sure(model, design),
        (wording.model_rows(model) if model else []) + _beyond_the_table(design),
    )


def paste(design: Design, name: str, force: bool) -> Paste:
    files = exported(design, name, force=force).files
    (file, text), *_ = files.items()
    if not design.requirements.firmware.pasted:
        advice = ControllerWording.of(structure_of(design)).handing_over([*files])
        return Paste(advice, "", file, text, files)
    rows = text.splitlines()
    opening = " ".join(row[2:] for row in takewhile(lambda r: _COMMENT.match(r) and r[2:], rows))
    lines = "\n".join(row for row in rows if row and not _COMMENT.match(row))
    return Paste(opening, lines, file, text, files)


def how_sure(model: Model | None, design: Design) -> list[str]:
    metrics, trials = design.metrics, design.rig_trials
    if metrics.ms is None:
        return ["No model has checked these gains: they are the best of the trials on the rig."]
    found = [f"{wording.agreement(model)}."] if model else []
    if model and (doubt := wording.doubt(model, design)):
        found.append(wording.sureness(doubt))
    found.append(f"{ControllerWording.of(structure_of(design)).claim(design)}.")
    if changes := _destabilising(metrics):
        found.append(f"The loop turns unstable if {', or if '.join(changes)}.")
    noun = "trials" if trials > 1 else "trial"
    tried = f"; the gains rest on {trials} {noun} on the rig" if trials else ""
    unless = ", unless marked so" if measured_now(design) else ""
    found.append(f"These figures are simulated on the model, not measured{unless}{tried}.")
    if design.ranges:
        found.append("In brackets is the range to expect on the machine.")
    return found


def _destabilising(metrics: Metrics) -> list[str]:
    """Return the gain and delay margins, each as the change in the machine that uses it up."""
    upper, lower, delay = metrics.gain_margin, metrics.lower_gain_margin, metrics.delay_margin
    changes = []
    if upper:
        changes.append(f"the machine's gain rises {number(upper, digits=2)}-fold (gain margin)")
    if lower and lower > _NEGLIGIBLE_GAIN:
        share = number(100 * lower, "%", digits=2)
        changes.append(f"the machine's gain falls to {share} of the model's (lower gain margin)")
    if delay:
        changes.append(f"the dead time grows by {duration(delay, digits=2)} (delay margin)")
    return changes


def _beyond_the_table(design: Design) -> Rows:
    """Return the detailed rows, without a PID's other forms, which would look like further gains.

    The native PID keeps its first row, which also has its filter and weights.
    """
    rows = wording.tuning_rows(design)
    own = len(ControllerWording.of(structure_of(design)).rows(design))
    if not design.standard_form or not own_gains(design):
        return rows
    if design.requirements.target == "native":
        return rows[:1] + rows[own:]
    return rows[own:]
