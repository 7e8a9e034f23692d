"""Data frames of pandas and polars, and arrays that are read as tables."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from scusum.data.notes import Notes
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.request import Request, Stream
from scusum.io.tables.assembly import table_stream
from scusum.io.tables.cells import Cells, TypedCells
from scusum.io.tables.column_names import distinct

Columns = list[tuple[Any, pl.Series]]  # each column with its label, which in pandas need not be a string


def typed_table(pieces: Callable[[], Iterable[Columns]], source: str | None, request: Request) -> Stream:
    """A table whose columns have types, given as a function that goes through its consecutive pieces."""
    notes = Notes(source or "the data")
    if request.options.transpose:
        raise InputError(f"{notes.source}: transpose=true is for text tables, workbooks and arrays")

    def blocks() -> Iterator[Cells]:
        start = 0
        for piece in pieces():
            n = len(piece[0][1]) if piece else 0
            if n:
                names = distinct([str(label).strip() for label, _ in piece], notes)
                named = not all(isinstance(label, int | np.integer) for label, _ in piece)
                rows = np.arange(start, start + n)
                yield TypedCells(
                    names, named, rows, "row", np.zeros(n, bool), [column for _, column in piece]
                )
                start += n

    return table_stream(blocks, source, request, notes)


def frame_table(frame: Any, request: Request) -> Stream:
    """A DataFrame or Series of either library, or a LazyFrame."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.Series):
        columns: Columns = [(frame.name or 0, frame)]
    elif isinstance(frame, pl.DataFrame):
        columns = polars_columns(frame)
    elif hasattr(frame, "to_frame") or hasattr(frame, "iloc"):
        columns = _pandas_columns(
            frame.to_frame() if hasattr(frame, "to_frame") and frame.ndim == 1 else frame, request
        )
    else:
        raise InputError(f"cannot read data from a {type(frame).__name__}; give a DataFrame")
    return typed_table(lambda: [columns], None, request)


def array_table(pieces: Callable[[], Iterable[Array]], source: str | None, request: Request) -> Stream:
    """An array with named fields, or one with a column for time, label or group."""

    def columns(piece: Array) -> Columns:
        if piece.dtype.names:
            return [(name, _series(piece[name])) for name in piece.dtype.names]
        return [(place, _series(column)) for place, column in enumerate(piece.reshape(len(piece), -1).T)]

    return typed_table(lambda: map(columns, pieces()), source, request)


def polars_columns(frame: pl.DataFrame) -> Columns:
    # These are the names that polars gives to the columns of an array.
    unnamed = frame.columns == [f"column_{place}" for place in range(frame.width)]
    return [(place if unnamed else column.name, column) for place, column in enumerate(frame.get_columns())]


def _pandas_columns(frame: Any, request: Request) -> Columns:
    columns: Columns = [
        (".".join(map(str, label)) if isinstance(label, tuple) else label, _from_pandas(column))
        for label, column in frame.items()
    ]
    options = request.options
    asked_for = {options.label, options.group, *request.time_columns} - {None}
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        if hasattr(index, "to_timestamp"):
            index = index.to_timestamp()
        is_time = index.dtype.kind in "mM" and options.time is None
        if (is_time or index.name in asked_for) and index.name not in frame.columns:
            # Last, so that the other columns keep their numbers.
            columns.append((index.name or "time", _from_pandas(index.to_series())))
    return columns


def _from_pandas(column: Any) -> pl.Series:
    # By way of NumPy, since polars' own conversion needs pyarrow.
    kind = column.dtype.kind
    if kind == "M" and column.dt.tz is not None:
        column = column.dt.tz_convert(None)
    if kind in "mM" or (kind in "biufc" and not column.hasnans):
        return _series(column.to_numpy())
    if kind in "biuf":
        return _series(column.to_numpy(np.float64, na_value=np.nan))
    return _strings(None if absent else item for item, absent in zip(column, column.isna(), strict=True))


def _series(values: Array) -> pl.Series:
    kind = values.dtype.kind
    if values.ndim > 1 or kind not in "biufmM":
        return _strings(
            item.decode(errors="replace") if isinstance(item, bytes) else item for item in values.tolist()
        )
    dtype = {"f": "float64", "M": "datetime64[us]", "m": "timedelta64[us]"}.get(
        kind, values.dtype.newbyteorder("=")
    )
    return pl.Series(np.array(values, dtype))


def _strings(items: Iterable[Any]) -> pl.Series:
    return pl.Series([None if item is None else str(item) for item in items], dtype=pl.String)
