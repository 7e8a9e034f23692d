"""Columns of names: labels and groups as strings, and categories as codes."""

import numpy as np
import polars as pl

from scusum.data.categories import code
from scusum.data.notes import quoted
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.tables.cells import Cells, as_text

MAX_LABEL_LENGTH = 1000


def read_categories(cells: Cells, place: int, missing: list[str]) -> Array:
    """A column as (n,) category codes, NaN where it is empty or spelled as in `missing`."""
    texts = as_text(cells.column(place)).fill_null("").str.strip_chars()
    absent = set(missing) - {"none"}  # as a state, "None" is one like any other
    names = texts.unique()
    codes = [np.nan if name.lower() in absent else code(name) for name in names]
    return texts.replace_strict(names, codes, return_dtype=pl.Float64).to_numpy()


def read_labels(cells: Cells, place: int, source: str) -> Array:
    """A column as trimmed strings: "" where empty, and "1" for 1.0 however that was written."""
    column = cells.column(place)
    texts = (
        as_text(column.fill_nan(None) if column.dtype.is_float() else column).fill_null("").str.strip_chars()
    )
    lengths = texts.str.len_chars().to_numpy()
    if lengths.max() > MAX_LABEL_LENGTH:
        raise InputError(
            f"{source}, {cells.where(int(lengths.argmax()))}, column {quoted([cells.names[place]])}: "
            f"a label or group name may have at most {MAX_LABEL_LENGTH} characters"
        )
    number = texts.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    # Only a number with a decimal mark is respelled: "007" is a name.
    whole = texts.str.contains("[.,]") & (number == number.floor()) & (number.abs() < 2**53)
    integers = number.cast(pl.Int64, strict=False).cast(pl.String)
    return integers.zip_with(whole.fill_null(False), texts).to_numpy().astype(str)
