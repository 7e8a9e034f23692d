"""A block of consecutive rows of a table, before anything is known about its columns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from scusum.data.trajectory import Array


@dataclass(frozen=True, eq=False)
class Cells(ABC):
    """Attributes:
    names: one for each column; "0", "1", … when `named` is false.
    rows: each row's number in its source, for messages.
    unit: what those numbers count: "line" or "row".
    blank: whether each row had nothing but separators.
    """

    names: list[str]
    named: bool
    rows: Array
    unit: str
    blank: Array

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, row: int) -> str:
        return f"{self.unit} {self.rows[row]}"

    @abstractmethod
    def column(self, place: int) -> pl.Series: ...

    @abstractmethod
    def plain(self, places: Sequence[int]) -> tuple[Array, Array]:
        """These columns as (n, k) floats, and where a cell is no plain number and needs a closer look."""

    @abstractmethod
    def texts(self, rows: Array, places: Array) -> pl.Series:
        """The cells at (rows[i], places[i]), as strings. `places` is sorted."""

    def is_numeric(self, place: int) -> bool:
        """Whether the source itself declares the column to be numbers."""
        return False

    def without_blank_rows(self) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class TextCells(Cells):
    """Cells as one series of strings, row after row, so that the cost does not depend on the width.

    Attributes:
        delimiter: that of a text table. None where the format has numbers of its own, which
            are written with a point whatever the user's language.
    """

    flat: pl.Series
    delimiter: str | None

    def column(self, place: int) -> pl.Series:
        return self.flat.gather_every(len(self.names), place)

    def plain(self, places: Sequence[int]) -> tuple[Array, Array]:
        table = self.flat.cast(pl.Float64, strict=False).to_numpy().reshape(len(self), len(self.names))
        values = table.take(places, axis=1)
        return values, np.isnan(values)

    def texts(self, rows: Array, places: Array) -> pl.Series:
        return self.flat.gather(rows * len(self.names) + places)

    def without_blank_rows(self) -> Self:
        if not self.blank.any():
            return self
        keep = ~self.blank
        flat = self.flat.filter(pl.Series(np.repeat(keep, len(self.names))))
        return replace(self, flat=flat, rows=self.rows[keep], blank=self.blank[keep])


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
            column = self.columns[place]
            if self.is_numeric(place):
                values[:, index] = column.cast(pl.Float64).to_numpy()
            else:
                values[:, index] = as_text(column).cast(pl.Float64, strict=False).to_numpy()
                unsure[:, index] = np.isnan(values[:, index])
        return values, unsure

    def texts(self, rows: Array, places: Array) -> pl.Series:
        return pl.concat([as_text(self.columns[p].gather(rows[places == p])) for p in np.unique(places)])


def as_text(column: pl.Series) -> pl.Series:
    """Any column as strings."""
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration, pl.Boolean):
        return pl.Series([None if item is None else str(item) for item in column.to_list()], dtype=pl.String)
    return column.cast(pl.String)
