"""Reads a measured frequency response, from a table of frequency, magnitude and phase."""

import re
from dataclasses import dataclass

import numpy as np

from firmware_bridge.messages import option
from tuner.errors import LogError
from tuner.logs.choices import menu, pick_all
from tuner.logs.names import named, words
from tuner.logs.reading import Reading
from tuner.logs.table import Column, Table

MAX_POINTS = 100_000

_LEAST_POINTS = 8
_FREQUENCY = r"freq|\b[km]?hz\b|\brad s|^(f|w|omega)$"
_PHASE = r"phas|\b(angle|arg|phi|deg|degrees)\b"
_MAGNITUDES = r"\bdb\b", r"gain|\bratio\b", r"mag|\b(abs|mod)|ampl"


@dataclass(frozen=True, eq=False)
class Sweep:
    """A measured frequency response: the complex `response` at each rising `frequency`, in rad/s.

    `errors` are relative to the response.
    """

    source: str
    frequency: np.ndarray
    response: np.ndarray
    notes: list[str]
    errors: np.ndarray | None = None
    labels: tuple[str, str] = ("input", "output")


def sweep_in(table: Table, reading: Reading) -> Sweep | None:
    """Read a table as a frequency response, or return None if it is a log in time.

    The user's choice of output names the magnitude's column.
    """
    columns = [column for column in table.columns if np.isfinite(column.values).any()]

    def like(pattern: str) -> list[Column]:
        return [c for c in columns if re.search(pattern, " ".join(words(c.label)))]

    frequencies, phases = like(_FREQUENCY), like(_PHASE)
    parts = like(r"^re(al)?\b") + like(r"^im(ag\w*)?\b")
    options = filter(None, ([c for c in like(each) if c not in phases] for each in _MAGNITUDES))
    sizes = next(options, [])
    timed = any(c.kind in ("clock", "date") or named(c, "time") for c in columns)
    if timed or reading.sample_time or not (frequencies and (sizes or len(parts) == 2)):
        return None
    if len(parts) == 2 and not (sizes and phases):
        used, response = parts, parts[0].values + 1j * parts[1].values
        notes: list[str] = []
    else:
        sizes = pick_all(table, reading.output, "output") or sizes
        used, notes = _polar_columns(table, sizes, phases), []
        response = _gains(table, used[0], notes) * np.exp(1j * _radians(table, used[1], notes))
    frequency = _per_second(table, frequencies[0])
    overloaded = np.any(
        [np.abs(column.values) > 1e30 for column in columns], axis=0
    )  # SCPI's 9.9e37.
    rows = np.flatnonzero(np.isfinite(response) & (response != 0) & (frequency > 0) & ~overloaded)
    rows = rows[np.unique(frequency[rows], return_index=True)[1]]
    if not _LEAST_POINTS <= len(rows) <= MAX_POINTS:
        raise LogError(
            f"{table.source} is a frequency response of {len(rows):,} points, and a fit takes from "
            f"{_LEAST_POINTS} to {MAX_POINTS:,}. Sweep with about 20 points a decade."
        )
    told = f"{table.source}: a frequency response, in {frequencies[0]}, {used[0]} and {used[1]}."
    return Sweep(table.source, frequency[rows], response[rows], [told, *table.notes, *notes])


def _polar_columns(table: Table, sizes: list[Column], phases: list[Column]) -> list[Column]:
    if not phases:
        raise LogError(
            f"{table.source} is a frequency response with no phase, which hides the dead time. "
            "Export the phase too."
        )
    if len(sizes) > 1:
        raise LogError(
            f"{table.source} has several magnitudes. Set {option('output')} to {menu(table)}."
        )
    (size,) = sizes
    return [size, min(phases, key=lambda phase: abs(phase.number - size.number - 0.5))]


def _gains(table: Table, column: Column, notes: list[str]) -> np.ndarray:
    """Convert a magnitude column to plain ratios, inferring whether an unlabelled one is in dB.

    A ratio is never negative, and decibels pass quickly through the values from 0 to 1.
    """
    found = words(column.label)
    in_decibels = "db" in found
    if not in_decibels:
        in_decibels = np.nanmin(column.values) < 0
        says_ratio = "/" in column.label or {"ratio", "abs", "linear"} & set(found)
        if not (in_decibels or says_ratio or np.mean(column.values < 1) > 0.2):
            raise _no_unit(table, column, "(dB) or (ratio)")
        if in_decibels or not says_ratio:
            notes.append(f"The magnitude is taken as {'decibels' if in_decibels else 'a ratio'}.")
    return 10 ** (column.values.clip(-600, 600) / 20) if in_decibels else column.values


def _radians(table: Table, column: Column, notes: list[str]) -> np.ndarray:
    """Convert a phase column to radians, inferring its unit from its size if unlabelled.

    A useful sweep passes 45 degrees. Radians pass one turn only if they are unwrapped.
    """
    if re.search("deg|°", column.label.lower()):
        return np.radians(column.values)
    if "rad" in column.label.lower():
        return column.values
    largest = np.nanmax(np.abs(column.values))
    in_degrees = largest > 45
    if not in_degrees and largest > 2 * np.pi:
        raise _no_unit(table, column, "(deg) or (rad)")
    notes.append(f"The phase is taken to be in {'degrees' if in_degrees else 'radians'}.")
    return np.radians(column.values) if in_degrees else column.values


def _per_second(table: Table, column: Column) -> np.ndarray:
    """Convert a frequency column to rad/s, from the unit in its heading."""
    found = words(column.label)
    if {"rad", "w", "omega"} & set(found) and "hz" not in found:
        return column.values
    prefix = re.search(r"([kKMm]?)[Hh][Zz]", column.label)
    if not prefix:
        raise _no_unit(table, column, "(Hz) or (rad/s)")
    scale = {"k": 1e3, "K": 1e3, "M": 1e6, "m": 1e-3}.get(prefix[1], 1.0)
    return 2 * np.pi * scale * column.values


def _no_unit(table: Table, column: Column, units: str) -> LogError:
    return LogError(
        f"{table.source} is a frequency response, but does not give the unit of {column}. Add "
        f"{units} to that heading."
    )
