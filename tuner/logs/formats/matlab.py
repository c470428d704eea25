"""MATLAB's and Octave's .mat files, of versions 5 to 7: vectors and matrices, in structs or not."""

import io
import struct
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from tuner.errors import LogError
from tuner.logs import packed
from tuner.logs.file import MAX_LINES, LogFile
from tuner.logs.frames import table_of
from tuner.logs.layout import MAX_COLUMNS
from tuner.logs.reading import Reading
from tuner.logs.sheets import MAX_CELLS
from tuner.logs.table import Table

_HEADER_BYTES, _COMPRESSED, _DEEPEST = 128, 15, 6
_KIND = "a MATLAB file"


def recognises(file: LogFile) -> bool:
    return file.is_matlab


def read(file: LogFile, reading: Reading) -> Table:
    from scipy.io import loadmat

    if not file.data.startswith(b"MATLAB 5"):
        raise LogError(f"{file.source} is in MATLAB's HDF5 format. Save it again with -v7.")
    _check_size(file)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(file.data), simplify_cells=True)
    except Exception:  # SciPy raises whatever its parser happens to meet.
        raise packed.damaged(file, _KIND) from None
    found = dict(_vectors("", {k: v for k, v in variables.items() if k[:2] != "__"}, 0))
    if not found:
        raise LogError(
            f"{file.source} holds no vector or matrix of numbers. Only MATLAB can open a table, "
            "timeseries or iddata: save its columns as plain vectors."
        )
    lengths = Counter(map(len, found.values()))
    rows = max(lengths, key=lambda length: (lengths[length] > 1, length))
    kept = {name: values for name, values in found.items() if len(values) == rows}
    if len(kept) > MAX_COLUMNS or rows > MAX_LINES or len(kept) * rows > MAX_CELLS:
        raise LogError(
            f"{file.source} has over {MAX_COLUMNS:,} vectors, {MAX_LINES:,} rows or {MAX_CELLS:,} "
            "numbers. Save only the loop's own signals, around the experiment."
        )
    table = table_of(kept)
    table.source = file.source
    if rest := [name for name in found if name not in kept]:
        table.notes.append(f"Passed over, for their other lengths: {', '.join(rest[:6])}.")
    if all(name.endswith(")") and name.count("(:,") for name in kept):
        for column in table.columns:  # A bare matrix is a file with no header.
            column.name = ""
    return table


def _check_size(file: LogFile) -> None:
    order, at, used = "<" if file.data[126:128] == b"IM" else ">", _HEADER_BYTES, 0
    while at + 8 <= len(file.data):
        kind, size = struct.unpack_from(f"{order}II", file.data, at)
        at += 8 + size
        if at > len(file.data):
            raise packed.damaged(file, _KIND)
        if kind == _COMPRESSED:
            used += len(packed.inflated(file, file.data[at - size : at], _KIND, used))


def _vectors(name: str, value: Any, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict | list) and depth < _DEEPEST:
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            label = inner.get("label") if isinstance(inner, dict) else None  # Simulink's signals.
            own = label if isinstance(label, str) and label else f"{name}.{key}".lstrip(".")
            yield from _vectors(own, inner, depth + 1)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim in (1, 2):
        if value.ndim == 1 and len(value) >= 8:
            yield name, value
        elif max(value.shape) >= 8 and 0 < min(value.shape) <= MAX_COLUMNS:
            columns = value.T if len(value) > value.shape[-1] else value
            yield from ((f"{name}(:,{number})", each) for number, each in enumerate(columns, 1))
