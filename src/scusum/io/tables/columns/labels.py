"""Columns of names: labels as strings, groups and tags as numbers, and categories as codes."""

import numpy as np
import polars as pl

from scusum.data.categories import code
from scusum.data.notes import quoted
from scusum.data.trajectory import Array
from scusum.io.tables.cells import Cells, Faults, as_text

MAX_LABEL_LENGTH = 1000
_STATES = {"none", "unknown", "invalid"}  # missing among numbers, but as categories they are like any other


def read_categories(cells: Cells, place: int, missing: list[str]) -> Array:
    """A column as (n,) category codes, NaN where it is empty or spelled as in `missing`."""
    names, which = _distinct(cells.column(place))
    absent = set(missing) - _STATES
    return np.array([np.nan if name.lower() in absent else code(name) for name in names])[which]


def read_labels(cells: Cells, place: int, faults: Faults) -> Array:
    """A column as (n,) names, "" where empty. The rows whose name is too long are added to `faults`."""
    check_lengths(cells, place, faults)
    names, which = _distinct(cells.column(place))
    return _respelled(names.str.head(MAX_LABEL_LENGTH)).to_numpy().astype(str)[which]


def check_lengths(cells: Cells, place: int, faults: Faults) -> None:
    """Add to `faults` the rows whose cell in this column is too long to be a name."""
    if not cells.is_numeric(place):
        lengths = as_text(cells.column(place)).str.len_chars().fill_null(0).to_numpy()
        text = f"a label or group name may have at most {MAX_LABEL_LENGTH} characters"
        for row in cells.rows[lengths > MAX_LABEL_LENGTH].tolist():
            faults[row] = f", column {quoted([cells.names[place]])}: {text}"


class Register:
    """Numbers names from 0, in the order in which they first appear. `names` has those seen so far."""

    def __init__(self) -> None:
        self.names, self._numbers, self._array = list[str](), dict[str, int](), np.zeros(0, str)

    def numbers(self, column: pl.Series, trusted: Array | None = None) -> Array:
        """The (n,) numbers of a column's names. One that is new, and in no `trusted` row, gets -1."""
        distinct, which = _distinct(column)
        names = _respelled(distinct).to_list()
        vouched = range(len(names)) if trusted is None or trusted.all() else np.unique(which[trusted])
        for index in vouched:
            if self._numbers.setdefault(names[index], len(self.names)) == len(self.names):
                self.names.append(names[index])
        return np.array([self._numbers.get(name, -1) for name in names], np.int64)[which]

    def spelled(self, numbers: Array) -> Array:
        """The (n,) names that have these numbers."""
        if len(self._array) < len(self.names):
            self._array = np.append(self._array, self.names[len(self._array) :])
        return self._array[numbers]


def _distinct(column: pl.Series) -> tuple[pl.Series, Array]:
    """A column's distinct cells, trimmed, and (n,) which of them each row has."""
    texts = as_text(column.fill_nan(None) if column.dtype.is_float() else column).fill_null("")
    names = texts.unique(maintain_order=True)
    return names.str.strip_chars(), texts.cast(pl.Enum(names)).to_physical().to_numpy()


def _respelled(names: pl.Series) -> pl.Series:
    """With "1" for 1.0, however that was written. Without a decimal mark, as in "007", a number is a name."""
    number = names.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    whole = names.str.contains("[.,]") & (number == number.floor()) & (number.abs() < 2**53)
    return number.cast(pl.Int64, strict=False).cast(pl.String).zip_with(whole.fill_null(False), names)
