"""Writing an output folder, so that nothing is lost and its files belong together."""

import itertools
import os
import re
import shutil
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import firmware_bridge
from firmware_bridge import targets
from firmware_bridge.user_file import Verbatim
from tuner.errors import InputError
from tuner.results import outcome

_STAGING = ".tuner-"
_MODEL, _DESIGN, _REPORT = "model.json", "design.json", "report.html"
_RIG_LOG = re.compile(r"log(-\d+)?\.csv")


def write_files(
    directory: Path,
    files: dict[str, str],
    inputs: Collection[Path] = (),
    say: Callable[[str], object] | None = None,
) -> list[Path]:
    """Write files into a folder, all or none, and return their paths.

    The command's own `inputs` are never overwritten. Earlier results that the new files would
    contradict, and a user's file that has an export's name, move to a subfolder. `say` is then
    called with a message about that.
    """
    files = _sparing(inputs, directory, files)
    paths = [directory / name for name in files]
    try:
        directory.mkdir(parents=True, exist_ok=True)
        if blocked := next((path for path in paths if path.is_dir()), None):
            raise InputError(f"{blocked} is a folder. Move it, or choose another folder.")
        outdated = [path for path in _outdated(directory, files) if not _is_among(path, inputs)]
        exports = (path for path in paths if path.name in _export_names() and path.exists())
        outdated += [path for path in exports if not _is_ours(path)]
        outdated += [path for path in paths if _would_be_lost(path, files[path.name], outdated)]
        with _staging(directory) as staging:
            for name, text in files.items():
                _write(staging / name, text)
            aside = _unused_folder(directory) if outdated else staging
            # Every old file leaves before a new one comes, so even a kill leaves no mixture.
            moves = [(path, aside / path.name) for path in outdated]
            replaced = [path for path in paths if path.exists() and path not in outdated]
            moves += [(path, staging / f"{path.name}.old") for path in replaced]
            _move_all([*moves, *((staging / path.name, path) for path in paths)])
    except OSError as error:
        raise _unwritable(directory, error) from None
    if outdated and say:
        say(f"The earlier {', '.join(path.name for path in outdated)} moved to {aside}.")
    return paths


def copy_library(directory: Path) -> Path:
    """Copy the LoopTuner firmware library into a folder, and return the copy's path.

    An earlier copy may hold the user's own sketch, so it is never replaced.
    """
    if (target := directory / "LoopTuner").exists():
        raise InputError(
            f"{target} exists, and is left as it is. Move it, or choose another folder."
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


def _sparing(inputs: Collection[Path], directory: Path, files: dict[str, str]) -> dict[str, str]:
    """Return the files to write, without a model.json that is itself one of the inputs.

    Raise InputError if any other file would overwrite an input.
    """
    clashes = [name for name in files if _is_among(directory / name, inputs)]
    for name in clashes:
        if name != _MODEL:
            raise InputError(
                f"{directory / name} is a file of your own, and the result has the same name. "
                "Rename yours, or choose another folder."
            )
    return {name: text for name, text in files.items() if name not in clashes}


def _would_be_lost(path: Path, text: str, outdated: Collection[Path]) -> bool:
    """Return whether a tuned copy of the user's file would replace another of that name."""
    if not isinstance(text, Verbatim) or path in outdated or not path.exists():
        return False
    return path.read_bytes() != text.encode(text.encoding)


def _is_among(path: Path, others: Collection[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _outdated(directory: Path, files: dict[str, str]) -> list[Path]:
    """Return the earlier files in the folder that the new ones would contradict.

    A new design outdates the exports that it does not replace. A new model, or a failed outcome,
    outdates the earlier design, and a rig's new log the old log with all that came of it.
    """
    has_design, names = (directory / _DESIGN).is_file(), _export_names()
    exports = [directory / name for name in names if has_design and _is_ours(directory / name)]
    if _DESIGN in files:
        return [path for path in exports if path.name not in files]
    logs = [path for path in sorted(directory.iterdir()) if _RIG_LOG.fullmatch(path.name)]
    logs = logs if any(map(_RIG_LOG.fullmatch, files)) else []
    has_new_design = any(name.startswith("design") for name in files)
    lacks_design = files.keys() & {_MODEL, outcome.FILE} and not has_new_design
    if not (logs or (lacks_design and has_design)):
        return []
    results = [directory / name for name in (_DESIGN, _MODEL, _REPORT)]
    return [*logs, *filter(Path.is_file, results), *exports]


def _export_names() -> list[str]:
    return sorted({"controller.fll", *(targets.load(name).file_name for name in targets.NAMES)})


def _is_ours(path: Path) -> bool:
    """Return whether a file is one of our exports, which name the tool in their first line."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"loop-tuner" in file.readline(200)


def _unused_folder(directory: Path) -> Path:
    numbered = (directory / f"earlier-{number}" for number in itertools.count(1))
    (folder := next(path for path in numbered if not path.exists())).mkdir()
    return folder


def _write(path: Path, text: str) -> None:
    encoding, newline = (text.encoding, "") if isinstance(text, Verbatim) else ("utf-8", None)
    with path.open("w", encoding=encoding, errors="replace", newline=newline) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename each source to its destination. After a failure or an interrupt, undo them all."""
    done = []
    try:
        for source, destination in moves:
            source.replace(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.replace(source)
        raise


@contextmanager
def _staging(directory: Path) -> Iterator[Path]:
    """Provide a temporary subfolder to write in, and remove any that a killed command left.

    It is not one of `tempfile`'s: on Windows, files moved out of those stay private to their owner.
    """
    for abandoned in directory.glob(_STAGING + "[0-9a-f]" * 12):
        shutil.rmtree(abandoned, ignore_errors=True)
    (folder := directory / f"{_STAGING}{uuid.uuid4().hex[:12]}").mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _unwritable(directory: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write to {directory}: {error.strerror}. Choose another folder.")
