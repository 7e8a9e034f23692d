"""The top of a table: titles, the header, a row of units, and where the data begins."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from scusum.data.names import folded
from scusum.data.notes import quoted
from scusum.io.options import listed
from scusum.io.request import Request
from scusum.io.tables.column_names import Hint, distinct, placeholder, suggests
from scusum.io.tables.header import header_rows as judge
from scusum.io.tables.header.body import JUDGED_CELLS, Body, Row, recognise_values
from scusum.io.tables.header.stacked_names import joined_names, namings, stack_above

_MAX_UNIT_ROWS = 3
_MAX_PREAMBLE_DATA = 20  # rows of a small table, such as calibrations, that stands above the real one
_COMPARED_ROWS = 20  # with a first row of numbers, which may be a header
_FAR_OFF = 3  # how far its numbers then lie from those below, in units of their range


@dataclass
class Heading:
    """What the top of a table says.

    Attributes:
        names: one for each column; their numbers when there is no header.
        used_width: how many cells a whole row of data has.
        first: the number of the row from which on everything is data.
        remarks: what the user should know about the choices made.
        rows: the header's rows, with those of units.
    """

    names: list[str]
    used_width: int
    first: int = 0
    remarks: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    @property
    def named(self) -> bool:
        """Whether there is a header."""
        return bool(self.rows)

    def accept(self, request: Request, unit: str) -> None:
        """Give the remarks, and make the names distinct."""
        rows = f"{unit}{'s' * (len(self.rows) > 1)} {', '.join(str(row.number) for row in self.rows)}"
        reason = "names above the first numbers" if self.named else "no row of names fits the data"
        request.decided("header", rows if self.named else "none", reason)
        for remark in self.remarks:
            request.notes.once(remark)
        self.names = distinct(self.names, request.notes)


class HeadingFinder:
    """Works upwards from the first of a table's `rows` that is clearly data. Their numbers count the `unit`.

    Attributes:
        body: what the rows of data look like.
    """

    def __init__(self, rows: Sequence[Row], request: Request, unit: str, spaced: bool) -> None:
        self._request, self._setting, self._unit = request, request.options.header, unit
        self._remarks: list[str] = []
        self._wanted = set(map(folded, request.wanted or listed(request.options.columns)))
        self._all, self._rows = rows, [row for row in rows if not row.comment and row.filled]
        recognise_values(self._rows, request.missing)
        named = [row for row in rows if row.number in request.header_rows]
        self._given = self._rows[:1] if self._setting is True else named
        after = self._given[-1].number if self._given else max(request.header_rows, default=0)
        self.body = Body([row for row in self._rows if row.number > after], spaced)

    def find(self) -> Heading:
        """The heading. Raises `InputError` if there is no data, or the names do not fit it."""
        body, rows, notes = self.body, self._rows, self._request.notes
        if not body.rows:
            raise notes.error("has no rows of numbers; if it has, set delimiter= or header=")
        if self._setting and not self._given:
            raise notes.error(f"header={self._setting} names an empty {self._unit}")
        if len(self._given) > 1:
            return self._heading(joined_names([row.cells for row in self._given], body.width), self._given)
        start = self._start()
        header = self._guess(start) if self._setting is None else next(iter(self._given), None)
        names = None if header is None else judge.names_in(header, body)
        if self._setting is None and (stacked := self._stacked(rows[:start], names or [])):
            return stacked
        if header is None:
            while start and body.may_be_data(rows[start - 1]):
                start -= 1
            self._remark_on_titles(rows[:start], "the data, which has no header")
            first = rows[start - 1].number + 1 if start else 0
            return Heading([str(place) for place in range(body.width)], body.used_width, first, self._remarks)
        if names is None:
            text = f"the header has {len(header.cells)} fields, but the rows below have {body.width}"
            remedy = "correct it, or set delimiter= or header=false"
            raise notes.error(f"{text}; {remedy}", f"{self._unit} {header.number}")
        return self._heading(names, [header])

    def _heading(self, names: list[str], header: list[Row]) -> Heading:
        if self._setting is None:
            titles = [row for row in self._rows if row.number < header[0].number]
            self._remark_on_titles(titles, f"the header in {self._unit} {header[0].number}")
        rows = header + self._units_below(header[-1])
        return Heading(names, self.body.used_width, rows[-1].number + 1, self._remarks, rows)

    def _start(self) -> int:
        """The place of the first row that is clearly data."""
        body, rows = self.body, self._rows
        start = rows.index(next(filter(body.is_clear_data, rows), body.rows[0]))
        seen = {cell for row in rows[:start] for cell in row.filled}
        if self._wanted & set(map(folded, seen)):
            return start
        for place in range(start + 1, min(start + _MAX_PREAMBLE_DATA, len(rows) - 1)):
            row = rows[place]
            set_apart = not body.may_be_data(rows[place - 1]) or row.number > rows[place - 1].number + 1
            new = len(set(row.filled) - seen) == len(row.filled) >= max(body.used_width, 2)
            if new and (set_apart or suggests(row.cells[0], Hint.TIME)) and not body.values(row):
                later = next((p for p in range(place, len(rows)) if body.is_clear_data(rows[p])), len(rows))
                if len(rows) - later > place - start and judge.names_in(row, body):
                    return later
        return start

    def _stacked(self, above: list[Row], single: list[str]) -> Heading | None:
        """The heading from several rows, if they tell more columns apart than the `single` one does."""
        request, width, stack = self._request, self.body.used_width, stack_above(above, self.body)
        if len(stack) < 2:
            return None
        (rows, names), *others = namings(stack, self.body)
        if len(rows) < 2 or len(set(names[:width]) - {""}) <= len(set(single[:width]) - {""}):
            return None
        # A detector or a setting that has other names from these rows goes on finding them.
        settings = (*listed(request.options.ignore), *map(str, (*request.context, *request.categories)))
        asked = self._wanted or set(map(folded, settings))
        singles = [([row], judge.names_in(row, self.body) or []) for row in stack if self._wanted]
        for _, own in [(rows, names), *others, *singles]:
            found = distinct(own, request.notes.muted())
            if asked <= {folded(placeholder(name, place)) for place, name in enumerate(found)}:
                if own is names:
                    break
                return self._heading(found, stack)
        self._remarks.append(
            f"joined the names in {self._unit}s {rows[0].number} to {rows[-1].number}, as in "
            f"{quoted([names[width - 1]])}; header= names the {self._unit}s to take"
        )
        return self._heading(names, stack)

    def _remark_on_titles(self, titles: list[Row], below: str) -> None:
        if titles:
            first = f"{self._unit} {titles[0].number} ({quoted([' '.join(titles[0].filled)])})"
            more = f" and {len(titles) - 1} more" if len(titles) > 1 else ""
            self._remarks.append(f"skipped {first}{more} above {below}; header= names the header's row")

    def _units_below(self, header: Row) -> list[Row]:
        body, units = self.body, list[Row]()
        for row in [row for row in self._rows if row.number > header.number][:_MAX_UNIT_ROWS]:
            # Any text is excused below a header that the user named, below units, or where the stamp is left out.
            unstamped = any(not "".join(row.cells[place : place + 1]).strip() for place in body.dated)
            excused = self._setting is not None or bool(units) or (unstamped and bool(body.texts(row)))
            # "-" means "no unit", unless this table writes it for a missing value.
            dashes = set("".join(row.filled)) == {"-"} and row.filled[0] not in body.texts_seen
            if not (judge.is_units(row, body) or (body.is_all_text(row) if excused else dashes)):
                break
            units.append(row)
            self._remarks.append(f"skipped {self._unit} {row.number} ({quoted(row.filled, 3)}) as units")
        return units

    def _guess(self, start: int) -> Row | None:
        data, body = self._rows[start], self.body
        if header := judge.row_of_names(self._rows[:start], body):
            return header
        if self._are_numbers_names(data, self._rows[start + 1 : start + 1 + _COMPARED_ROWS]):
            return data
        for row in reversed([row for row in self._all if row.comment and row.number < data.number][-2:]):
            if (
                len(row.cells) == body.width
                and judge.looks_like_names(row, body)
                and not judge.is_units(row, body)
            ):
                self._remarks.append(f"took the names from the comment in line {row.number}; see header=")
                return row
        # Names that do not fit the rows are an error rather than a title.
        for row in [row for row in self._rows[:start] if judge.looks_like_names(row, body)][-1:]:
            near = abs(len(row.cells) - body.width) <= (1 if body.spaced else body.width / 2)
            if near and len(row.filled) > 1 and not any(" " in cell for cell in row.filled):
                return row
        return None

    def _are_numbers_names(self, row: Row, below: list[Row]) -> bool:
        """Only the header that pandas writes for an array is: 0,1,2. Others that may be are remarked on."""
        cells = [cell.strip() for cell in row.cells]
        counts = judge.counts_from(0, cells if cells[0] else cells[1:])
        if counts and not cells[0] and self.body.rows[-1].cells[0].strip():
            return True
        fractions = counts and bool(re.search("[.,]", "".join(self.body.texts_seen)))
        is_header = fractions and len(row.filled) > 1
        if fractions or (counts and len(row.filled) > 1) or _stands_out(row, below):
            choice = "the header; header=false" if is_header else "data; header=true"
            doubt = f"{self._unit} {row.number} could be a header or data"
            self._remarks.append(f"{doubt}, and was taken as {choice} says otherwise")
        return is_header


def _stands_out(row: Row, below: list[Row]) -> bool:
    """Whether half of a row's numbers lie far from those below them, as codes or wavelengths in a header do."""
    rows = [other.cells[:JUDGED_CELLS] for other in (row, *below) if len(other.cells) == len(row.cells)]
    texts = pl.Series([cell.strip().replace(",", ".") for cells in rows for cell in cells])
    values = np.nan_to_num(texts.cast(pl.Float64, strict=False).to_numpy()).clip(-1e300, 1e300)
    first, *others = values.reshape(len(rows), -1)
    if len(others) < _COMPARED_ROWS / 2:
        return False
    return bool((np.abs(first - np.median(others, axis=0)) > _FAR_OFF * np.ptp(others, axis=0)).mean() >= 0.5)
