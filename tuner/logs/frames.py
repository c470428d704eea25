"""Converts arrays, mappings, data frames and python-control responses to a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tuner.errors import LogError
from tuner.logs.file import MAX_LINES
from tuner.logs.table import Column, Table


def table_of(data: Any) -> Table:
    """Convert data in memory to a table.

    A tuple is (time, input, output). A two-dimensional array has a row per sample.
    """
    if all(hasattr(data, part) for part in ("time", "inputs", "outputs")):
        data = (data.time, np.squeeze(data.inputs), np.squeeze(data.outputs))
    if isinstance(data, tuple) and len(data) == 3:
        named = [
            pair
            for pair in zip(("time", "input", "output"), data, strict=True)
            if pair[1] is not None
        ]
    elif isinstance(data, Mapping) or hasattr(data, "columns"):
        keys = list(data if isinstance(data, Mapping) else data.columns)
        named = [(key if isinstance(key, str) else "", data[key]) for key in keys]
        index = getattr(data, "index", None)
        if index is not None and (
            index.name or np.asarray(index).dtype.kind in "fmM" or hasattr(index, "tz")
        ):
            named.append((str(index.name or "time"), index))
    elif isinstance(data, np.ndarray) and data.ndim == 2 and data.shape[0] > data.shape[1]:
        named = [("", column) for column in data.T]
    else:
        raise LogError(
            f"A {type(data).__name__} of this shape is not a log. Give a path, three arrays of "
            "time, input and output, a data frame, or a python-control response."
        )
    columns = [_column(number, *pair) for number, pair in enumerate(named, 1)]
    shapes = {column.values.shape for column in columns}
    if len(shapes) != 1 or columns[0].values.ndim != 1 or len(columns[0].values) > MAX_LINES:
        raise LogError(
            f"The data's columns have the shapes {sorted(shapes)}. Give one-dimensional arrays "
            f"of one length, up to {MAX_LINES:,}."
        )
    lines = np.arange(1, len(columns[0].values) + 1)
    # A data frame is usually a file's table, in whatever units the file had.
    return Table("the data", columns, lines, of_arrays=not hasattr(data, "columns"))


def _column(number: int, name: str, data: Any) -> Column:
    data = data[:, 0] if isinstance(data, np.ndarray) and data.shape[1:] == (1,) else data
    values = np.asarray(data)
    if values.dtype.kind in "mM" or (values.size and hasattr(values.flat[0], "timestamp")):
        elapsed = (values - values[:1]).astype("timedelta64[ns]")
        return Column(number, name, elapsed / np.timedelta64(1, "s"), kind="date")
    try:
        floats = np.where(
            np.ma.getmaskarray(data) if np.ma.isMA(data) else False, np.nan, values.astype(float)
        )
    except (TypeError, ValueError):
        floats = np.full(values.shape, np.nan)  # Text, such as a column of remarks.
    return Column(number, name, np.where(np.isfinite(floats), floats, np.nan))
