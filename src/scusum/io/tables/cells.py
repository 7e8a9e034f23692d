"""A block of consecutive rows of a table, before anything is known about its columns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import polars as pl

from scusum.data.trajectory import Array

Faults = dict[int, str]  # for the number of each row that cannot be read, the message that says why
EMPTY = -1  # as a row in `Cells.rearranged`: no cell
BLOCK_CELLS = 200_000


@dataclass(frozen=True, eq=False)
class Cells(ABC):
    """n rows of k cells.

    Attributes:
        names: one for each column; "0", "1", … when `named` is false.
        named: whether the table has a header.
        rows: (n,) each row's number in its source, for messages.
        unit: what those numbers count: "line" or "row".
        blank: (n,) whether each row had nothing but separators.
        faults: the rows that could not be split into cells. They hold whatever was found.
    """

    names: list[str]
    named: bool
    rows: Array
    unit: str
    blank: Array
    faults: Faults = field(default_factory=dict, kw_only=True)

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, row: int) -> str:
        """A row's place in its source, such as "line 7"."""
        return f"{self.unit} {self.rows[row]}"

    def among(self, faults: Faults) -> Array:
        """(n,) whether each row has one of these faults."""
        return np.isin(self.rows, list(faults)) if faults else np.zeros(len(self), bool)

    def sound(self) -> Self:
        """The rows that are neither blank nor faulty."""
        return self.where_true(~self.blank & ~self.among(self.faults))

    def where_true(self, chosen: Array) -> Self:
        """The rows of an (n,) mask."""
        return self if chosen.all() else self.take(np.flatnonzero(chosen))

    def take(self, rows: Array) -> Self:
        """These rows, in this order."""
        return self.rearranged(self.names, range(len(self.names)), rows[:, None], rows)

    def rearranged(self, names: list[str], places: Sequence[int], rows: Array, origins: Array) -> Self:
        """A block whose cell (i, j) is this one's (rows[i, j], places[j]), or empty where that row is `EMPTY`.

        Args:
            names: of the k new columns.
            places: the column that each is drawn from.
            rows: (m, k), or (m, 1) for whole rows.
            origins: (m,) the rows whose numbers the new ones take.
        """
        content = self._gathered(places, np.broadcast_to(rows, (len(rows), len(places))))
        return replace(self, names=names, rows=self.rows[origins], blank=self.blank[origins], **content)

    def followed_by(self, others: Sequence[Self]) -> Self:
        """This block and others of the same table, as one."""
        blocks = [self, *others]
        return replace(
            self,
            rows=np.concatenate([block.rows for block in blocks]),
            blank=np.concatenate([block.blank for block in blocks]),
            faults={number: text for block in blocks for number, text in block.faults.items()},
            **self._joined(blocks),
        )

    def is_numeric(self, place: int) -> bool:
        """Whether the source itself declares the column to be numbers."""
        return False

    @abstractmethod
    def column(self, place: int) -> pl.Series:
        """The n cells of one column."""

    @abstractmethod
    def plain(self, places: Sequence[int]) -> tuple[Array, Array]:
        """These columns as (n, k) floats, and where a cell is no plain number and needs a closer look."""

    @abstractmethod
    def texts(self, rows: Array, places: Array) -> pl.Series:
        """The cells at (rows[i], places[i]), as strings. `places` is sorted."""

    @abstractmethod
    def with_column(self, place: int, column: pl.Series) -> Self:
        """This block with other cells in one column."""

    @abstractmethod
    def _gathered(self, places: Sequence[int], rows: Array) -> dict[str, Any]: ...

    @abstractmethod
    def _joined(self, blocks: Sequence[Self]) -> dict[str, Any]: ...


Blocks = Callable[[], Iterable[Cells]]  # each call goes through a table from its start


@dataclass(frozen=True, eq=False)
class TextCells(Cells):
    """Cells as one series of strings, row after row, so that the cost does not depend on the width.

    Attributes:
        flat: the n·k cells.
        delimiter: that of a text table. None where the format has numbers of its own, which
            are written with a point whatever the user's language.
        marks_text: whether, in such a format, each cell that was stored as text ends in a space.
    """

    flat: pl.Series
    delimiter: str | None
    marks_text: bool = False

    def column(self, place: int) -> pl.Series:
        return self.flat.gather_every(len(self.names), place)

    def plain(self, places: Sequence[int]) -> tuple[Array, Array]:
        width = len(self.names)
        if 2 * len(places) < width and len(places) <= 2:  # such as the time: not worth parsing every column
            values = np.column_stack([_floats(self.column(place)) for place in places])
        else:
            values = _floats(self.flat).reshape(len(self), width).take(places, axis=1)
        return values, np.isnan(values)

    def texts(self, rows: Array, places: Array) -> pl.Series:
        return self.flat.gather(rows * len(self.names) + places)

    def with_column(self, place: int, column: pl.Series) -> Self:
        indices = np.arange(place, len(self.flat), len(self.names))
        return replace(self, flat=self.flat.clone().scatter(indices, column.fill_null("")))

    def _gathered(self, places: Sequence[int], rows: Array) -> dict[str, Any]:
        indices = np.where(rows == EMPTY, EMPTY, rows * len(self.names) + np.asarray(places))
        return {"flat": _gather(self.flat, indices.ravel()).fill_null("")}

    def _joined(self, blocks: Sequence[Self]) -> dict[str, Any]:
        return {"flat": pl.concat([block.flat for block in blocks], rechunk=True)}


@dataclass(frozen=True, eq=False)
class TypedCells(Cells):
    """The columns of a data frame."""

    columns: list[pl.Series]

    def column(self, place: int) -> pl.Series:
        return self.columns[place]

    def is_numeric(self, place: int) -> bool:
        dtype = self.columns[place].dtype
        return dtype.is_numeric() or dtype == pl.Boolean

    def plain(self, places: Sequence[int]) -> tuple[Array, Array]:
        values = np.full((len(self), len(places)), np.nan)
        unsure = np.zeros(values.shape, bool)
        for index, place in enumerate(places):
            numeric = self.is_numeric(place)
            values[:, index] = _floats(self.columns[place] if numeric else as_text(self.columns[place]))
            if not numeric:
                unsure[:, index] = np.isnan(values[:, index])
        return values, unsure

    def texts(self, rows: Array, places: Array) -> pl.Series:
        return pl.concat([as_text(self.columns[p].gather(rows[places == p])) for p in np.unique(places)])

    def with_column(self, place: int, column: pl.Series) -> Self:
        return replace(self, columns=[*self.columns[:place], column, *self.columns[place + 1 :]])

    def _gathered(self, places: Sequence[int], rows: Array) -> dict[str, Any]:
        return {"columns": [_gather(self.columns[p], own) for p, own in zip(places, rows.T, strict=True)]}

    def _joined(self, blocks: Sequence[Self]) -> dict[str, Any]:
        pieces = zip(*(block.columns for block in blocks), strict=True)
        return {"columns": [pl.concat(column, rechunk=True) for column in pieces]}


def as_text(column: pl.Series) -> pl.Series:
    """Any column as strings."""
    if column.dtype == pl.String:
        return column
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration, pl.Boolean):
        return pl.Series([None if item is None else str(item) for item in column.to_list()], dtype=pl.String)
    return column.cast(pl.String)


def _floats(column: pl.Series) -> Array:
    return column.cast(pl.Float64, strict=False).to_numpy()


def _gather(column: pl.Series, indices: Array) -> pl.Series:
    chosen = pl.Series(np.ascontiguousarray(indices))
    return column.gather(chosen.set(chosen == EMPTY, None) if (indices == EMPTY).any() else chosen)
