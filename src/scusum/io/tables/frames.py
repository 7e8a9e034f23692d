"""Data frames of pandas and polars, and arrays that are read as tables."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.request import Request, Stream
from scusum.io.tables.cells import Cells
from scusum.io.tables.column_names import Hint, distinct, suggests
from scusum.io.tables.table import table_stream

Columns = list[tuple[Any, pl.Series]]  # each column with its label, which in pandas need not be a string


def typed_table(pieces: Callable[[], Iterable[Columns]], source: str | None, request: Request) -> Stream:
    """A table whose columns have types, given as a function that goes through its consecutive pieces."""
    request = request.of(source)
    if request.options.transpose:
        raise request.notes.error("transpose=true is for text tables, workbooks and arrays")

    def blocks() -> Iterator[Cells]:
        start = 0
        for piece in pieces():
            if n := len(piece[0][1]) if piece else 0:
                names = distinct([str(label).strip() for label, _ in piece], request.notes)
                named = not all(isinstance(label, int | np.integer) for label, _ in piece)
                rows, series = np.arange(start, start := start + n), [column for _, column in piece]
                yield Cells(names, named, rows, "row", np.zeros(n, bool), series, typed=True)

    return table_stream(blocks, request)


def frame_table(frame: Any, request: Request) -> Stream:
    """A DataFrame or Series of either library, or a LazyFrame."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.Series):
        columns: Columns = [(frame.name or 0, frame)]
    elif isinstance(frame, pl.DataFrame):
        columns = polars_columns(frame)
    elif hasattr(frame, "to_frame") or hasattr(frame, "iloc"):
        columns = _pandas_columns(frame.to_frame() if frame.ndim == 1 else frame, request)
    else:
        raise InputError(f"cannot read data from a {type(frame).__name__}; give a DataFrame")
    return typed_table(lambda: [columns], None, request)


def array_table(pieces: Callable[[], Iterable[Array]], source: str | None, request: Request) -> Stream:
    """An array with named fields, or one with a column for time, label or group."""

    def columns(piece: Array) -> Columns:
        if piece.dtype.names:
            return [(name, series_of(piece[name])) for name in piece.dtype.names]
        return [(place, series_of(column)) for place, column in enumerate(piece.reshape(len(piece), -1).T)]

    return typed_table(lambda: map(columns, pieces()), source, request)


def polars_columns(frame: pl.DataFrame) -> Columns:
    """A DataFrame's columns, labelled by number where it has no names of its own."""
    # These are the names that polars gives to the columns of an array.
    unnamed = frame.columns == [f"column_{place}" for place in range(frame.width)]
    return [(place if unnamed else column.name, column) for place, column in enumerate(frame.get_columns())]


def index_columns(levels: Columns, columns: Columns, request: Request) -> Columns:
    """Those levels of a pandas index that are the time, are named in a setting, or may be a long table's tags.

    They go last, so that the other columns keep their numbers.
    """
    options, taken = request.options, {label for label, _ in columns}
    asked_for = {options.label, options.group, *request.time_columns, *request.pivot_columns} - {None}
    kept = []
    for name, level in levels:
        timely = level.dtype.is_temporal() or (isinstance(name, str) and suggests(name, Hint.TIME))
        tags = len(levels) > 1 and name is not None and not level.dtype.is_numeric()
        if ((timely and options.time is None) or name in asked_for or tags) and name not in taken:
            kept.append((name or "time", level))
    return kept


def _pandas_columns(frame: Any, request: Request) -> Columns:
    columns: Columns = [
        (".".join(map(str, label)) if isinstance(label, tuple) else label, _from_pandas(column))
        for label, column in frame.items()
    ]
    indices = map(frame.index.get_level_values, range(frame.index.nlevels))
    levels = [(index.name, _from_pandas(index.to_series())) for index in indices]
    return columns + index_columns(levels, columns, request)


def _from_pandas(column: Any) -> pl.Series:
    # By way of NumPy, since polars' own conversion needs pyarrow.
    if str(column.dtype).startswith("period"):
        column = column.dt.to_timestamp()
    kind = column.dtype.kind
    if kind == "M" and column.dt.tz is not None:
        column = column.dt.tz_convert(None)
    if kind in "mM" or (kind in "biufc" and not column.hasnans):
        return series_of(column.to_numpy())
    if kind in "biuf":
        return series_of(column.to_numpy(np.float64, na_value=np.nan))
    return _strings(None if absent else item for item, absent in zip(column, column.isna(), strict=True))


def series_of(values: Array) -> pl.Series:
    """An (n,) array as a column."""
    if values.ndim > 1 or values.dtype.kind not in "biufmM":
        return _strings(v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.tolist())
    dtypes = {"f": "float64", "M": "datetime64[us]", "m": "timedelta64[us]"}
    return pl.Series(np.array(values, dtypes.get(values.dtype.kind, values.dtype.newbyteorder("="))))


def _strings(items: Iterable[Any]) -> pl.Series:
    return pl.Series([None if item is None else str(item) for item in items], dtype=pl.String)
