"""From cells to numbers: missing values, decimal commas, thousands separators and units."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from scusum.data.notes import quoted
from scusum.data.trajectory import Array
from scusum.io.request import Request
from scusum.io.tables.cells import WORKBOOK, Cells, Faults
from scusum.io.tables.spellings import ANY_NUMBER, GROUP_SPACES, MISSING, NUMBER, WORDS, Kind, kind_of
from scusum.io.tables.units import conversion, is_quantity, split_units, usual_unit, with_leading_sign

_EVIDENCE_CELLS = 20_000
_UNIT_CELLS = 200  # of a column, that decide its unit
_MARK_NAMES = {".": "point", ",": "comma"}


class NumberReader:
    """Reads the numbers of one table.

    The first cells that show the decimal mark settle it for the rest, and a column's first values its unit.

    Attributes:
        decimal: "." or ",", or None while no cell has shown it.
        missing: the spellings of a missing value, in lower case.
    """

    def __init__(self, request: Request) -> None:
        self._request, self._notes = request, request.notes
        self.decimal, self.missing = request.decimal, sorted(MISSING | request.missing)
        self._codes = pl.Series(list(request.missing), dtype=pl.String).cast(float, strict=False).to_numpy()
        self._units: dict[int, str | None] = {}  # by place; None for a column of bare numbers

    def read(self, cells: Cells, places: Sequence[int]) -> tuple[Array, Array]:
        """k columns as (n, k) floats, NaN where missing, and whether each cell is neither a number nor missing."""
        values, unsure = cells.plain(places)
        written = cells.delimiter not in (None, WORKBOOK)
        if self.decimal is None:
            # In a text table every cell is evidence; elsewhere, only those that are stored as text.
            telling = unsure | (values != np.floor(values)) if written else unsure
            if telling.any():
                self._settle_decimal(cells, _gather(cells, places, telling)[2])
        if self.decimal == "," and written:
            unsure = np.ones_like(unsure)  # "1.000" is not what it seems
        stray = np.zeros_like(unsure)
        if unsure.any():
            rows, indices, texts = _gather(cells, places, unsure)
            values[rows, indices], stray[rows, indices] = self._parse(texts)
            for index in np.flatnonzero(stray.any(axis=0)).tolist():
                self._read_units(cells, places[index], values[:, index], stray[:, index])
        if not self._units.keys() >= set(places):
            bare = np.compress(np.isfinite(values).any(axis=0), places).tolist()
            self._units = dict.fromkeys(bare) | self._units
        if self.decimal == "," and cells.delimiter is None:
            self._reread_thousands(cells, places, values, unsure)
        if self.decimal:
            self._request.decided("decimal", _MARK_NAMES[self.decimal], "as in the first numbers")
        if len(self._codes):
            values[np.isin(values, self._codes)] = np.nan
        return values, stray

    def census(self, cells: Cells, places: Sequence[int]) -> tuple[Array, Array]:
        """How many cells of each column are numbers, under either decimal mark, and how many are text."""
        values, unsure = cells.plain(places)
        numbers, text = ~np.isnan(values), np.zeros_like(unsure)
        if unsure.any():
            rows, indices, texts = _gather(cells, places, unsure)
            missing, texts = texts.is_in(self.missing).to_numpy(), texts.replace(WORDS)
            fits = texts.str.contains(ANY_NUMBER).to_numpy()
            numbers[rows, indices], text[rows, indices] = fits & ~missing, ~fits & ~missing
        counts, words = numbers.sum(axis=0), text.sum(axis=0)
        for index in np.flatnonzero((numbers & unsure).any(axis=0)).tolist():
            if _is_lists(texts.filter(pl.Series((indices == index) & ~missing))):
                counts[index], words[index] = 0, counts[index] + words[index]
        for index in np.flatnonzero(words > counts).tolist():
            if self._unit(cells, places[index]):
                counts[index], words[index] = counts[index] + words[index], 0
        return counts, words

    def faults(self, cells: Cells, places: Sequence[int], stray: Array) -> Faults:
        """The rows with a cell that `read` found stray, each with a message about the first such cell."""
        rows = np.flatnonzero(stray.any(axis=1))[: None if self._request.lenient else 1]
        return {int(cells.rows[row]): self._fault(cells, row, places[stray[row].argmax()]) for row in rows}

    def _unit(self, cells: Cells, place: int) -> str | None:
        if place not in self._units:
            texts = cells.text(place)
            texts = texts.filter(~texts.str.to_lowercase().is_in(self.missing)).head(_UNIT_CELLS)
            if any(map(is_quantity, texts)) and (unit := usual_unit(split_units(texts)[1], len(texts))):
                self._units[place] = unit
        return self._units.get(place)

    def _read_units(self, cells: Cells, place: int, values: Array, stray: Array) -> None:
        """Fill in those stray cells of a column that are numbers in its unit."""
        if (unit := self._unit(cells, place)) is None:
            return
        rows = np.flatnonzero(stray)
        numbers, units = split_units(cells.text(place).gather(rows))
        numbers, units = numbers.fill_null("").str.to_lowercase(), units.fill_null("")
        if self.decimal is None:
            self._settle_decimal(cells, numbers)
        factors = {other: conversion(other, unit) for other in units.unique()}
        scales = units.replace_strict(factors, return_dtype=pl.Float64).to_numpy()
        values[rows] = self._parse(numbers)[0] * scales
        stray[rows] = np.isnan(values[rows])
        if set(factors.values()) - {1.0, None}:
            self._notes.once(
                f"column {quoted([cells.names[place]])} has several units, and is read in {unit}"
            )

    def _reread_thousands(self, cells: Cells, places: Sequence[int], values: Array, unsure: Array) -> None:
        """Among texts such as "2.112,2", a "2.570" is text too, though it passed for a stored number."""
        declared = np.array([cells.typed and not cells.is_numeric(place) for place in places])
        is_text = declared | (unsure & ~np.isnan(values)).any(axis=0)
        if (doubtful := ~unsure & is_text).any():
            rows, indices, texts = _gather(cells, places, doubtful)
            reread, stray = self._parse(texts)
            fits = ~np.isin(indices, indices[stray])  # a column with a "2.57" does hold stored numbers
            values[rows[fits], indices[fits]] = reread[fits]

    def _parse(self, texts: pl.Series) -> tuple[Array, Array]:
        decimal, missing, simple = self.decimal or ".", texts.is_in(self.missing).to_numpy(), texts
        if decimal == ",":  # a point must fail this first, quick reading
            simple = texts.str.replace(".", "!", literal=True).str.replace(",", ".", literal=True)
        values = simple.cast(pl.Float64, strict=False).to_numpy(writable=True)
        values[missing] = np.nan
        rare = np.isnan(values) & ~missing
        if rare.any():
            rest = texts.filter(pl.Series(rare))
            thousands = "," if decimal == "." else "."
            respelled = dict.fromkeys(thousands + GROUP_SPACES, "") | {decimal: ".", "−": "-", "d": "e"}
            number = with_leading_sign(rest).str.replace_many(list(respelled), list(respelled.values()))
            word = rest.replace_strict(WORDS, default=None, return_dtype=pl.String)
            chosen = number.zip_with(rest.str.contains(NUMBER[decimal]), word)
            values[rare] = chosen.cast(pl.Float64, strict=False).to_numpy()
        return values, np.isnan(values) & ~missing

    def _settle_decimal(self, cells: Cells, texts: pl.Series) -> None:
        texts = texts.filter(texts.str.contains_any([".", ","])).head(_EVIDENCE_CELLS)
        if not len(texts):
            return
        by_point, by_comma = (texts.str.contains(NUMBER[mark]) for mark in ".,")
        points, commas = int((by_point & ~by_comma).sum()), int((by_comma & ~by_point).sum())
        either = texts.filter(by_point & by_comma)
        if points or commas:
            self.decimal = "," if commas > points else "."
        elif len(either):
            with_comma = either.filter(either.str.contains(",", literal=True))
            example = (with_comma if len(with_comma) else either)[0]
            doubt = f"the mark in numbers such as {example!r} may be a decimal mark or separate thousands"
            if len(with_comma) and cells.delimiter != ";":
                raise self._notes.error(f"{doubt}; set decimal=comma or decimal=point")
            self.decimal = "," if len(with_comma) else "."
            if cells.delimiter == ";":
                name = _MARK_NAMES[self.decimal]
                self._notes.once(f"{doubt}; read with decimal={name}, a setting that you can change")

    def _fault(self, cells: Cells, row: int, place: int) -> str:
        text = cells.texts(np.array([row]), np.array([place]))[0].strip()
        remedy = "correct it, list it in na_values= if it means missing, drop the column with ignore=, "
        remedy += "or set bad_rows=missing"
        if kind_of(text) is Kind.NUMBER:
            mark = _MARK_NAMES[self.decimal or "."]
            remedy = f"the file is read with decimal={mark}, so set decimal=, or write all numbers alike"
        if row == 0 and not cells.typed and not cells.named:
            remedy += ". If this is the header, set header=true"
        return f", column {quoted([cells.names[place]])}: {quoted([text])} is not a number; {remedy}"


def _is_lists(texts: pl.Series) -> bool:
    """Whether cells such as 118,118,120 are lists. In numbers, one group of digits in ten starts with a zero."""
    groups = texts.str.count_matches("[,. ]").to_numpy() + 1
    if groups.max(initial=0) < 3 or not texts.str.contains("^[1-9][0-9]{0,2}(?:[,. ][1-9][0-9]{2})*$").all():
        return False
    is_mixed = texts.str.contains(r",.*\.|[. ].*,| .*\.").any()  # with a decimal mark
    return not is_mixed and (groups.max() >= 5 or texts.str.contains("^[0-9]{3}").all())


def _gather(cells: Cells, places: Sequence[int], chosen: Array) -> tuple[Array, Array, pl.Series]:
    """The rows, the indices into `places` and the trimmed lower-case text of the chosen cells."""
    order = np.argsort(places)
    ranks, rows = np.nonzero(chosen[:, order].T)
    texts = cells.texts(rows, np.asarray(places)[order][ranks])
    return rows, order[ranks], texts.fill_null("").str.strip_chars().str.to_lowercase()
