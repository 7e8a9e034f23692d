"""A block of consecutive rows of a table, before anything is known about its columns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from scusum.data.trajectory import Array

Faults = dict[int, str]  # for the number of each row that cannot be read, the message that says why
EMPTY = -1  # as a row in `Cells.rearranged`: no cell
BLOCK_CELLS = 200_000
WORKBOOK = "\x01"  # the delimiter between a workbook's cells, of which those stored as text end in a space


@dataclass(frozen=True, eq=False)
class Cells:
    """n rows of k cells.

    Attributes:
        names: one for each column; "0", "1", … when `named` is false.
        named: whether the table has a header.
        rows: (n,) each row's number in its source, for messages.
        unit: what those numbers count, such as "line".
        blank: (n,) whether each row had nothing but separators.
        series: if `typed`, the k columns of a data frame. Otherwise one series of all the strings, row after
            row, so that the cost does not depend on the width.
        delimiter: that of a text table, or `WORKBOOK`.
        faults: the rows that could not be split into cells. They hold whatever was found.
    """

    names: list[str]
    named: bool
    rows: Array
    unit: str
    blank: Array
    series: list[pl.Series]
    delimiter: str | None = None
    faults: Faults = field(default_factory=dict)
    typed: bool = False
    _columns: dict[int, pl.Series] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, row: int) -> str:
        """A row's place in its source, such as "line 7"."""
        return f"{self.unit} {self.rows[row]}"

    def among(self, faults: Faults) -> Array:
        """(n,) whether each row has one of these faults."""
        return np.isin(self.rows, list(faults)) if faults else np.zeros(len(self), bool)

    def sound(self) -> "Cells":
        """The rows that are neither blank nor faulty."""
        return self.where_true(~self.blank & ~self.among(self.faults))

    def head(self, count: int) -> "Cells":
        """The first rows."""
        return self.where_true(np.arange(len(self)) < count)

    def where_true(self, chosen: Array) -> "Cells":
        """The rows of an (n,) mask."""
        return self if chosen.all() else self.take(np.flatnonzero(chosen))

    def take(self, rows: Array) -> "Cells":
        """These rows, in this order."""
        return self.rearranged(self.names, range(len(self.names)), rows[:, None], rows)

    def rearranged(self, names: list[str], places: Sequence[int], rows: Array, origins: Array) -> "Cells":
        """A block whose cell (i, j) is this one's (rows[i, j], places[j]), or empty where that row is `EMPTY`.

        Args:
            names: of the k new columns.
            places: the column that each is drawn from.
            rows: (m, k), or (m, 1) for whole rows.
            origins: (m,) the rows whose numbers the new ones take.
        """
        rows = np.broadcast_to(rows, (len(rows), len(places)))
        if self.typed:
            series = [_gather(self.series[place], own) for place, own in zip(places, rows.T, strict=True)]
        else:
            indices = np.where(rows == EMPTY, EMPTY, rows * len(self.names) + np.asarray(places))
            series = [_gather(self.series[0], indices.ravel()).fill_null("")]
        return replace(self, names=names, rows=self.rows[origins], blank=self.blank[origins], series=series)

    def is_numeric(self, place: int) -> bool:
        """Whether the source itself declares the column to be numbers."""
        return self.typed and _is_numeric(self.series[place])

    def column(self, place: int) -> pl.Series:
        """The n cells of one column."""
        if not self.typed and place not in self._columns:
            self._columns[place] = self.series[0].gather_every(len(self.names), place)
        return self.series[place] if self.typed else self._columns[place]

    def text(self, place: int) -> pl.Series:
        """One column as trimmed strings, "" where it has no cell."""
        return as_text(self.column(place)).fill_null("").str.strip_chars()

    def plain(self, places: Sequence[int]) -> tuple[Array, Array]:
        """These columns as (n, k) floats, and where a cell is no plain number and needs a closer look."""
        is_few = 0 < 2 * len(places) < min(len(self.names), 5)  # such as the time: not worth parsing all
        if self.typed or is_few:
            values = np.column_stack([_floats(self.column(place)) for place in places])
        else:
            values = _floats(self.series[0]).reshape(len(self), len(self.names)).take(places, axis=1)
        return values, np.isnan(values) & (not self.typed or [not self.is_numeric(p) for p in places])

    def texts(self, rows: Array, places: Array) -> pl.Series:
        """The cells at (rows[i], places[i]), as strings. `places` is sorted."""
        if self.typed:
            return pl.concat([as_text(self.series[p].gather(rows[places == p])) for p in np.unique(places)])
        return self.series[0].gather(rows * len(self.names) + places)

    def with_column(self, place: int, column: pl.Series) -> "Cells":
        """This block with other cells in one column."""
        if self.typed:
            return replace(self, series=[*self.series[:place], column, *self.series[place + 1 :]])
        indices = place + len(self.names) * np.arange(len(self))
        return replace(self, series=[self.series[0].clone().scatter(indices, column.fill_null(""))])


Blocks = Callable[[], Iterable[Cells]]  # each call goes through a table from its start
Incoming = Iterator[Cells | None]  # a table's blocks, and None wherever a pipe has to wait for more


def joined(blocks: Sequence[Cells]) -> Cells:
    """Blocks of one table, as one."""
    if len(blocks) == 1:
        return blocks[0]
    return replace(
        blocks[0],
        rows=np.concatenate([block.rows for block in blocks]),
        blank=np.concatenate([block.blank for block in blocks]),
        series=[pl.concat(own, rechunk=True) for own in zip(*(b.series for b in blocks), strict=True)],
        faults={number: text for block in blocks for number, text in block.faults.items()},
    )


def as_text(column: pl.Series) -> pl.Series:
    """Any column as strings."""
    if column.dtype == pl.String:
        return column
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration, pl.Boolean):
        return pl.Series([None if item is None else str(item) for item in column.to_list()], dtype=pl.String)
    return column.cast(pl.String)


def _is_numeric(column: pl.Series) -> bool:
    return column.dtype.is_numeric() or column.dtype == pl.Boolean


def _floats(column: pl.Series) -> Array:
    return (column if _is_numeric(column) else as_text(column)).cast(pl.Float64, strict=False).to_numpy()


def _gather(column: pl.Series, indices: Array) -> pl.Series:
    chosen = pl.Series(np.ascontiguousarray(indices))
    return column.gather(chosen.set(chosen == EMPTY, None) if (indices == EMPTY).any() else chosen)
