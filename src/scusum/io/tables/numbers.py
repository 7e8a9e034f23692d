"""From cells to numbers: missing values, decimal commas and thousands separators."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from scusum.data.notes import Notes, quoted
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.options import listed
from scusum.io.request import Request
from scusum.io.tables.cells import Cells, TextCells
from scusum.io.tables.spellings import GROUP_SPACES, MISSING, NUMBER, WORDS, Kind, kind_of

_EVIDENCE_CELLS = 20_000
_MARK_NAMES = {".": "point", ",": "comma"}


class NumberReader:
    """Reads the numbers of one table. The first cells that show the decimal mark settle it for the rest."""

    def __init__(self, request: Request, notes: Notes) -> None:
        self.decimal = request.decimal
        self._notes = notes
        extra = [text.strip().lower() for text in listed(request.options.na_values)]
        self.missing = sorted(MISSING.union(extra))
        self._missing_numbers = pl.Series(extra, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()

    def read(self, cells: Cells, places: Sequence[int]) -> Array:
        """(n, k) floats, NaN where missing. A cell that is neither a number nor missing is an error."""
        values, stray = self.read_leniently(cells, places)
        if stray.any():
            row, index = np.argwhere(stray)[0]
            raise self._stray_error(cells, int(row), places[index])
        return values

    def read_leniently(self, cells: Cells, places: Sequence[int]) -> tuple[Array, Array]:
        """The floats, and where a cell could not be read."""
        values, unsure = cells.plain(places)
        written = isinstance(cells, TextCells) and cells.delimiter is not None
        if self.decimal is None:
            # In a text table every cell is evidence; elsewhere, only those that are stored as text.
            self._settle_decimal(cells, places, unsure | (values != np.floor(values)) if written else unsure)
        if self.decimal == "," and written:
            unsure = np.ones_like(unsure)  # "1.000" is not what it seems
        stray = np.zeros_like(unsure)
        if unsure.any():
            rows, indices, texts = _gather(cells, places, unsure)
            values[rows, indices], stray[rows, indices] = self._parse(texts)
        if self.decimal == "," and not written:
            self._reread_thousands(cells, places, values, unsure)
        if len(self._missing_numbers):
            values[np.isin(values, self._missing_numbers.to_numpy())] = np.nan
        return values, stray

    def census(self, cells: Cells, places: Sequence[int]) -> tuple[Array, Array]:
        """How many cells of each column are numbers, under either decimal mark, and how many are text."""
        values, unsure = cells.plain(places)
        numbers, text = ~np.isnan(values), np.zeros_like(unsure)
        if unsure.any():
            rows, indices, texts = _gather(cells, places, unsure)
            missing = texts.is_in(self.missing).to_numpy()
            texts = texts.replace(WORDS)
            fits = (
                texts.str.contains("|".join(NUMBER.values()))
                | texts.cast(pl.Float64, strict=False).is_not_null()
            )
            numbers[rows, indices] = fits.to_numpy() & ~missing
            text[rows, indices] = ~fits.to_numpy() & ~missing
        return numbers.sum(axis=0), text.sum(axis=0)

    def _reread_thousands(self, cells: Cells, places: Sequence[int], values: Array, unsure: Array) -> None:
        """Among texts such as "2.112,2", a "2.570" is text too, though it passed for a stored number."""
        respelled = (unsure & ~np.isnan(values)).any(axis=0)
        doubtful = ~unsure & respelled
        if doubtful.any():
            rows, indices, texts = _gather(cells, places, doubtful)
            reread, stray = self._parse(texts)
            fits = ~np.isin(indices, indices[stray])  # a column with a "2.57" does hold stored numbers
            values[rows[fits], indices[fits]] = reread[fits]

    def _parse(self, texts: pl.Series) -> tuple[Array, Array]:
        decimal = self.decimal or "."
        missing = texts.is_in(self.missing).to_numpy()
        simple = texts
        if decimal == ",":  # a point must fail this first, quick reading
            simple = texts.str.replace(".", "!", literal=True).str.replace(",", ".", literal=True)
        values = simple.cast(pl.Float64, strict=False).to_numpy(writable=True)
        values[missing] = np.nan
        rare = np.isnan(values) & ~missing
        if rare.any():
            rest = texts.filter(pl.Series(rare))
            thousands = "," if decimal == "." else "."
            respelled = dict.fromkeys(thousands + GROUP_SPACES, "") | {decimal: ".", "−": "-", "d": "e"}
            number = rest.str.replace_many(list(respelled), list(respelled.values()))
            word = rest.replace_strict(WORDS, default=None, return_dtype=pl.String)
            chosen = number.zip_with(rest.str.contains(NUMBER[decimal]), word)
            values[rare] = chosen.cast(pl.Float64, strict=False).to_numpy()
        return values, np.isnan(values) & ~missing

    def _settle_decimal(self, cells: Cells, places: Sequence[int], telling: Array) -> None:
        if not telling.any():
            return
        _, _, texts = _gather(cells, places, telling)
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
            semicolons = isinstance(cells, TextCells) and cells.delimiter == ";"
            if len(with_comma) and not semicolons:
                raise InputError(f"{self._notes.source}: {doubt}; set decimal=comma or decimal=point")
            self.decimal = "," if len(with_comma) else "."
            if semicolons:
                name = _MARK_NAMES[self.decimal]
                self._notes.once(
                    "decimal", f"{doubt}; read with decimal={name}, a setting that you can change"
                )

    def _stray_error(self, cells: Cells, row: int, place: int) -> InputError:
        text = cells.texts(np.array([row]), np.array([place]))[0].strip()
        remedy = "correct it, list it in na_values= if it means missing, or drop the column with ignore="
        if kind_of(text) is Kind.NUMBER:
            mark = _MARK_NAMES[self.decimal or "."]
            remedy = f"the file is read with decimal={mark}; set decimal=, or write all numbers alike"
        if row == 0 and isinstance(cells, TextCells) and not cells.named:
            remedy += "; if this is the header, set header=true"
        return InputError(
            f"{self._notes.source}, {cells.where(row)}, column {quoted([cells.names[place]])}: "
            f"{quoted([text])} is not a number; {remedy}"
        )


def _gather(cells: Cells, places: Sequence[int], chosen: Array) -> tuple[Array, Array, pl.Series]:
    """The rows, the indices into `places` and the trimmed lower-case text of the chosen cells."""
    order = np.argsort(places)
    ranks, rows = np.nonzero(chosen[:, order].T)
    texts = cells.texts(rows, np.asarray(places)[order][ranks])
    return rows, order[ranks], texts.fill_null("").str.strip_chars().str.to_lowercase()
