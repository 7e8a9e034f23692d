"""Parquet files, a slice at a time. An index that pandas stored is treated as it is in the DataFrame."""

import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from scusum.errors import InputError
from scusum.io.formats.damage import blamed_on
from scusum.io.limits import check_unpacked
from scusum.io.request import Request, Stream
from scusum.io.tables.frames import Columns, index_columns, polars_columns, series_of, typed_table

BLOCK_VALUES = 1_000_000
_PACKED = 100  # a file that grows more than this when read is held to the limit for packed files
_PERIOD = re.compile(r"period\[[0-9]*([A-Za-z]+)(?:-([A-Z]{3}))?\]")
_OLD_UNITS = {"A": "Y", "H": "h", "T": "m", "min": "m", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_WEEKDAYS = ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"]


def streams(path: Path, request: Request) -> Iterator[Stream]:
    """The one recording of a Parquet file."""

    def pieces() -> Iterator[Columns]:
        # polars warns of each type that pandas has added to Arrow's.
        with blamed_on(path, "Parquet"), warnings.catch_warnings(action="ignore"):
            table = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
            length, width = table.select(pl.len()).collect().item(), max(len(table.collect_schema()), 1)
            with path.open("rb") as file:
                pandas = json.loads(pl.read_parquet_metadata(file).get("pandas", "{}"))
            types = {column["field_name"]: column["numpy_type"] for column in pandas.get("columns", [])}
            levels = [name for name in pandas.get("index_columns", []) if isinstance(name, str)]
        if not request.chunked and 8 * length * width > _PACKED * path.stat().st_size:
            check_unpacked(8 * length * width, str(path))
        step = max(BLOCK_VALUES // width, 100)
        for start in range(0, length, step):
            with blamed_on(path, "Parquet"), warnings.catch_warnings(action="ignore"):
                piece = table.slice(start, step).collect()
                piece = pl.DataFrame([_plain(column, types.get(column.name), path) for column in piece])
            if piece.is_empty():  # the footer promised more rows than there are
                break
            # Another program may have dropped the index and kept what pandas said about it.
            index = [
                (None if n.startswith("__index_level_") else n, piece[n])
                for n in levels
                if n in piece.columns
            ]
            columns = polars_columns(piece.drop(levels, strict=False))
            yield columns + index_columns(index, columns, request)

    yield typed_table(pieces, str(path), request)


def _plain(column: pl.Series, pandas_type: Any, path: Path) -> pl.Series:
    """A column in polars' own types, with periods as the dates at which they start."""
    if hasattr(column.dtype, "ext_storage"):
        column = column.ext.storage()
    if not (period := _PERIOD.fullmatch(str(pandas_type))) or not column.dtype.is_integer():
        return column
    unit, anchor = _OLD_UNITS.get(period[1], period[1]), period[2]
    ordinals = column.fill_null(0).to_numpy()
    if unit in ("Y", "Q"):  # each ends with its anchor's month
        ordinals, unit = ordinals * (12 if unit == "Y" else 3) + _MONTHS.index(anchor or "DEC") - 11, "M"
    elif unit == "W":  # week 1 of those that end on a Sunday starts on 29 December 1969
        ordinals, unit = 7 * ordinals - 10 + (_WEEKDAYS.index(anchor or "SUN") + 1) % 7, "D"
    elif unit == "B":
        ordinals, unit = np.busday_offset(np.datetime64(0, "D"), ordinals).view(np.int64), "D"
    elif unit not in ("M", "D", "h", "m", "s", "ms", "us", "ns"):
        raise InputError(f"{path}: column {column.name!r} holds periods of an unknown kind; save it as dates")
    starts = np.where(column.is_null(), np.datetime64("NaT", "us"), ordinals.astype(f"datetime64[{unit}]"))
    return series_of(starts).alias(column.name)
