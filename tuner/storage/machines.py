"""A folder of logs, one for each machine, and the folder that holds their results."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import msgspec

from tuner.errors import InputError
from tuner.results.outcome import FILE, MachineOutcome

MOST_MACHINES = 10_000
TABLE = "machines.csv"

_FIGURES = "settling_time", "overshoot_percent", "ms"
_FORMULA_SIGNS = *"=+-@", "\t", "\r"
"""A spreadsheet runs a cell that starts with one of these."""


def logs_by_machine(folder: Path, out: Path | None) -> dict[str, list[Path]]:
    """Return each machine's logs under its name: a file is one machine, and so is a subfolder.

    Hidden files are left out, and so is the folder `out` for the results.
    """
    if out and out.resolve() == folder.resolve():
        raise InputError(f"{folder} holds the logs. Choose another folder for the results.")

    def entries(parent: Path) -> list[Path]:
        try:
            found = sorted(path for path in parent.iterdir() if not path.name.startswith("."))
        except OSError as error:
            raise InputError(f"Cannot read {parent}: {error.strerror}. Check the path.") from None
        return [path for path in found if not (out and out.resolve() == path.resolve())]

    if not 0 < len(machines := entries(folder)) <= MOST_MACHINES:
        raise InputError(
            f"{folder} has {len(machines):,} files. Give it one log for each machine, for up to "
            f"{MOST_MACHINES:,} machines."
        )
    return {path.name: entries(path) if path.is_dir() else [path] for path in machines}


def earlier_outcome(folder: Path, request: str) -> MachineOutcome | None:
    """Return the outcome in a machine's folder, if it is whole and answers this same request."""
    try:
        found = msgspec.json.decode((folder / FILE).read_bytes(), type=MachineOutcome)
    except (OSError, msgspec.DecodeError):
        return None
    return found if found.request == request else None


def gain_names_in(outcomes: Sequence[MachineOutcome]) -> list[str]:
    return list(dict.fromkeys(name for each in outcomes for name in each.gains))


def as_csv(outcomes: Sequence[MachineOutcome]) -> str:
    def as_text(cell: str) -> str:
        return f"'{cell}" if cell.startswith(_FORMULA_SIGNS) else cell

    names, table = gain_names_in(outcomes), io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(["machine", "verdict", *names, *_FIGURES, "message"])
    for each in outcomes:
        numbers = [*map(each.gains.get, names), *(getattr(each, name) for name in _FIGURES)]
        writer.writerow([as_text(each.machine), each.verdict, *numbers, as_text(each.message)])
    return table.getvalue()
