"""Results to files and back. A failure while writing leaves what was there."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

import firmware_bridge
from tuner.errors import InputError
from tuner.exporting.export import exported
from tuner.notices import worded_errors
from tuner.results.check import Check
from tuner.results.design import Controller, Design, Parameters
from tuner.results.exploration import Exploration
from tuner.results.model import Model

MAX_BYTES = 50_000_000
FORMATS = 1, 2, 3
"""The second is for designs that hold a user's law, and the third for our own structures."""

_NUMBER_LIST = re.compile(r"\[\n(?: *[-+.e0-9]+,?\n)+ *\]")


def to_json(result: Model | Design | Exploration | Check) -> str:
    text = json.dumps(msgspec.to_builtins(result), indent=2, allow_nan=False)
    return _NUMBER_LIST.sub(lambda found: f"[{' '.join(found[0][1:-1].split())}]", text) + "\n"


@worded_errors()
def load(path: str | os.PathLike[str]) -> Model | Design:
    """Read a model.json or a design.json."""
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
        raise InputError(f"{path} is not valid JSON: {error}. {remedy}") from None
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
        return msgspec.convert(fields, shape)
    except msgspec.ValidationError as error:
        raise InputError(f"{path} is damaged: {str(error).rstrip('.')}. {remedy}") from None


def load_design(path: Path) -> Design:
    design = load(path)
    if not isinstance(design, Design):
        raise InputError(f"{path} is a model, which has no gains. Run tuner tune on it first.")
    return design


@worded_errors()
def save(
    directory: str | os.PathLike[str], *, model: Model | None = None, design: Design | None = None
) -> list[Path]:
    """Write model.json, design.json with its export, or both, and report.html on them."""
    return write_files(Path(directory), render_files(model, design))


def render_files(
    model: Model | None, design: Design | None, name: str = "controller"
) -> dict[str, str]:
    from tuner.report.page import render

    if not (
        isinstance(model, Model | None) and isinstance(design, Design | None) and (model or design)
    ):
        raise InputError(
            "There is nothing to save. Give model= from fit, design= from tune, or both."
        )
    files = {"model.json": to_json(model)} if model else {}
    if design:
        files |= {"design.json": to_json(design), **exported(design, name).files}
    return files | {"report.html": render(model, design, name=name)}


def check_files(model: Model | None, check: Check) -> dict[str, str]:
    from tuner.report.page import render_check

    return {"check.json": to_json(check), "check.html": render_check(model, check)}


def exploration_files(design: Design, exploration: Exploration) -> dict[str, str]:
    """The page has a name of its own, so that it can lie beside the design's report."""
    from tuner.report.page import render_exploration

    page = render_exploration(design, exploration)
    return {"exploration.json": to_json(exploration), "exploration.html": page}


def copy_library(directory: Path) -> Path:
    """An earlier copy may hold the user's own sketch, so it is never replaced."""
    if (target := directory / "LoopTuner").exists():
        raise InputError(
            f"{target} exists, and is left as it is. Move it, or choose another --out."
        )
    library = Path(firmware_bridge.__file__).parent / "library"
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with _staging(directory) as staging:
            for source in (path for path in library.rglob("*") if path.is_file()):
                copy = Path(staging, target.name, source.relative_to(library))
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(source.read_bytes())
            Path(staging, target.name).rename(target)
    except OSError as error:
        raise _unwritable(directory, error) from None
    return target


@contextmanager
def _staging(directory: Path) -> Iterator[Path]:
    """Not one of `tempfile`'s: on Windows, what is moved out of those stays its owner's alone."""
    (folder := directory / f".tuner-{uuid.uuid4().hex[:12]}").mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _unwritable(directory: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write to {directory}: {error.strerror}. Choose another --out.")


def write_files(
    directory: Path, files: dict[str, str], inputs: Collection[Path] = ()
) -> list[Path]:
    """Every file is written in full before any replaces an earlier one, but never `inputs`."""
    protected = {path.resolve() for path in inputs}
    targets = [directory / name for name in files if (directory / name).resolve() not in protected]
    try:
        directory.mkdir(parents=True, exist_ok=True)
        if blocked := next((target for target in targets if target.is_dir()), None):
            raise InputError(f"{blocked} is a folder. Move it, or choose another --out.")
        with _staging(directory) as staging:
            for target in targets:
                with Path(staging, target.name).open(
                    "w", encoding="utf-8", errors="replace"
                ) as file:
                    file.write(files[target.name])
                    file.flush()
                    os.fsync(file.fileno())
            for target in targets:
                Path(staging, target.name).replace(target)
    except OSError as error:
        raise _unwritable(directory, error) from None
    return targets


def _finite(text: str) -> float:
    if not abs(value := float(text)) < float("inf"):
        raise ValueError(f"{text} is not a finite number")
    return value
