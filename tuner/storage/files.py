"""Save results as JSON files with their exports and reports, and load them again."""

import json
import os
import re
from pathlib import Path
from typing import Any

import msgspec

from firmware_bridge.errors import LawError
from tuner.designs.base.lookup import baseline
from tuner.designs.judging.verdict import verdict
from tuner.errors import InputError
from tuner.exports.export import exported
from tuner.results.check import Check
from tuner.results.design import Controller, Design, Parameters
from tuner.results.exploration import Exploration
from tuner.results.model import Model
from tuner.storage.folder import write_files
from tuner.storage.migration import before_building, migrated

MAX_BYTES = 50_000_000
MAX_MAGNITUDE = 1e150
"""No result holds a larger number, and the square of one would overflow."""

FORMATS = 1, 2, 3, 4
"""The second is for designs that hold a user's law, the third for our own structures, and the
fourth for the user's own C or fuzzy system."""

_NUMBER_LIST = re.compile(r"\[\n(?: *[-+.e0-9]+,?\n)+ *\]")


def to_json(result: Model | Design | Exploration | Check) -> str:
    """Return a result as the text of its JSON file.

    A design or a check also gets its verdict, for other programs. `load` does not read that back.
    """
    fields = msgspec.to_builtins(result)
    if isinstance(result, Design | Check):
        grade, reasons, _ = verdict(result)
        fields = {"format": result.format, "verdict": grade, "verdict_reasons": reasons} | fields
    if isinstance(result, Design):
        fields["digest"] = result.digest
    text = json.dumps(fields, indent=2, allow_nan=False)
    return _NUMBER_LIST.sub(lambda found: f"[{' '.join(found[0][1:-1].split())}]", text) + "\n"


def load(path: str | os.PathLike[str]) -> Model | Design:
    """Read a model or a design from its JSON file, as any release has written it.

    Parameters
    ----------
    path : str or path-like
        A model.json or a design.json, of up to 50 MB.

    Returns
    -------
    Model or Design
        Whichever the file holds. A design whose gains or limits were edited by hand has
        `unjudged_edit` set, and is measured again before it is judged or exported.

    Raises
    ------
    ValueError
        If the file cannot be read, is damaged, or holds another kind of result.
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    remedy = "Give a model.json or design.json as tuner wrote it."
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB. {remedy}")
    try:
        # The standard parser also takes the UTF-16 that a redirect in PowerShell writes.
        fields = json.loads(data, parse_constant=_finite, parse_float=_finite)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON for a result: {error}. {remedy}") from None
    if not isinstance(fields, dict) or not isinstance(fields.get("format"), int):
        raise InputError(f"{path} has no format number. {remedy}")
    if fields["format"] not in FORMATS[: None if fields.get("law") else 1]:
        raise InputError(
            f"{path} has format {fields['format']}, which this release does not read. "
            "Upgrade loop-tuner."
        )
    for key, kind in (("visits", "an exploration"), ("own_gains", "a check of gains")):
        if key in fields:
            raise InputError(f"{path} is {kind}. {remedy}")
    held: Any = Parameters if fields["format"] > 1 else Controller
    shape: Any = Design[held] if "controller" in fields else Model
    try:
        result = msgspec.convert(fields, shape)
        if isinstance(result, Design):
            baseline(result := before_building(result))  # Its parts must make up a loop.
            if fields.get("digest", result.digest) != result.digest:
                result = msgspec.structs.replace(result, unjudged_edit=True)
        return migrated(result)
    except (msgspec.ValidationError, InputError, LawError) as error:
        raise InputError(f"{path} is damaged: {str(error).rstrip('.')}. {remedy}") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError):
        cause = "its plant, law and requirements do not fit together"
        raise InputError(f"{path} is damaged: {cause}. {remedy}") from None


def load_design(path: Path) -> Design:
    design = load(path)
    if not isinstance(design, Design):
        raise InputError(f"{path} is a model, which has no gains. Run tuner tune on it first.")
    return design


def save(
    directory: str | os.PathLike[str],
    *,
    model: Model | None = None,
    design: Design | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a model, a design or both into a folder, with the export and a report.

    The files are model.json, design.json with the firmware's export, and report.html. Files of
    those names are replaced. Other earlier results that they would contradict move to a subfolder,
    such as earlier-1.

    Parameters
    ----------
    directory : str or path-like
        The folder, which is created if it does not exist.
    model : Model, optional
        From `fit` or `load`.
    design : Design, optional
        From `tune`, `load` or a rig.
    force : bool, default False
        Whether to export a design that its verdict withholds, such as an unsafe one. Without it,
        such a design raises an error and nothing is written.

    Returns
    -------
    list of Path
        The files that were written.
    """
    files, folder = render_files(model, design, force=force), Path(directory)
    asked = design.requirements if design and not design.own else None
    sources = (asked.cost, asked.controller) if asked else ()
    return write_files(folder, files, [folder / name for name in sources if name in files])


def render_files(
    model: Model | None, design: Design | None, name: str = "controller", force: bool = False
) -> dict[str, str]:
    """Return the text of each file for a model and a design, by file name."""
    from tuner.report.page import render

    if not (
        isinstance(model, Model | None) and isinstance(design, Design | None) and (model or design)
    ):
        raise InputError(
            "There is nothing to save. Give model= from fit, design= from tune, or both."
        )
    files = {"model.json": to_json(model)} if model else {}
    if design:
        files |= {"design.json": to_json(design), **exported(design, name, force=force).files}
    return files | {"report.html": render(model, design, name=name, force=force)}


def check_files(model: Model | None, check: Check) -> dict[str, str]:
    from tuner.report.page import render_check

    return {"check.json": to_json(check), "check.html": render_check(model, check)}


def exploration_files(design: Design, exploration: Exploration) -> dict[str, str]:
    """Return the text of an exploration's JSON and of its page, by file name.

    The page is not named report.html, so that it can lie beside the design's report.
    """
    from tuner.report.page import render_exploration

    page = render_exploration(design, exploration)
    return {"exploration.json": to_json(exploration), "exploration.html": page}


def _finite(text: str) -> float:
    if not abs(value := float(text)) < float("inf"):
        raise ValueError(f"{text} is not a finite number")
    if abs(value) > MAX_MAGNITUDE:
        raise ValueError(f"{text} is beyond the limit of {MAX_MAGNITUDE:g}")
    return value
