"""The top of a table: titles, the header, a row of units, and where the data begins."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from scusum.data.names import folded
from scusum.data.notes import Notes, quoted
from scusum.errors import InputError
from scusum.io.options import listed
from scusum.io.request import Request
from scusum.io.tables.column_names import Hint, distinct, placeholder, suggests
from scusum.io.tables.header.body import Body, Row, recognise_values
from scusum.io.tables.header.header_rows import HeaderRows, counts_from
from scusum.io.tables.header.stacked_names import joined_names

HEAD_ROWS = 1000  # the header is sought in this many rows
MAX_HEAD_ROWS = 30_000  # and in this many, where those are all settings
_MAX_UNIT_ROWS = 3
_MAX_PREAMBLE_DATA = 20  # rows of a small table, such as calibrations, that stands above the real one


@dataclass
class Heading:
    """What the top of a table says.

    Attributes:
        names: one for each column; their numbers when there is no header.
        first: the number of the row from which on everything is data.
        used_width: how many cells a whole row of data has.
        remarks: what the user should know about the choices made.
        rows: the header's rows, with those of units.
    """

    names: list[str]
    first: int
    used_width: int
    remarks: list[str]
    rows: list[Row] = field(default_factory=list)

    @property
    def named(self) -> bool:
        """Whether there is a header."""
        return bool(self.rows)

    def accept(self, notes: Notes, unit: str, given: bool) -> None:
        """Give the remarks, and make the names distinct. `given` says that the user has set `header`."""
        rows = f"{unit}{'s' * (len(self.rows) > 1)} {', '.join(str(row.number) for row in self.rows)}"
        reason = "names above the first numbers" if self.named else "no row of names fits the data"
        notes.decided("header", rows if self.named else "none", reason, "header=", given)
        for remark in self.remarks:
            notes.once(remark, remark)
        self.names = distinct(self.names, notes)


class HeadingFinder:
    """Works upwards from the first row that is clearly data.

    Args:
        rows: the table's first rows.
        request: the settings.
        source: the table's name, for messages.
        unit: what the rows' numbers count, for messages.
        spaced: whether cells are separated by spaces.

    Attributes:
        body: what the rows of data look like.
    """

    def __init__(
        self, rows: Sequence[Row], request: Request, source: str, unit: str, spaced: bool = False
    ) -> None:
        self._setting, self._source, self._unit, self._spaced = request.options.header, source, unit, spaced
        self._wanted = set(map(folded, request.wanted or listed(request.options.columns)))
        self._all = rows
        self._rows = [row for row in rows if not row.comment and row.filled]
        self._remarks: list[str] = []
        recognise_values(self._rows, request.missing)
        self._given = [row for row in rows if row.number in request.header_rows]
        if self._setting is True:
            self._given = self._rows[:1]
        after = self._given[-1].number if self._given else max(request.header_rows, default=0)
        self.body = Body([row for row in self._rows if row.number > after])
        self._judge = HeaderRows(self.body, spaced)

    def find(self) -> Heading:
        """The heading. Raises `InputError` if there is no data, or the names do not fit it."""
        body, rows = self.body, self._rows
        if not body.rows:
            raise InputError(f"{self._source}: has no rows of numbers; if it has, set delimiter= or header=")
        if self._setting and not self._given:
            raise InputError(f"{self._source}: header={self._setting} names an empty {self._unit}")
        start = self._start()
        if len(self._given) > 1:
            return self._heading(joined_names([row.cells for row in self._given], body.width), self._given)
        header = self._guess(start) if self._setting is None else next(iter(self._given), None)
        names = None if header is None else self._judge.names(header)
        if self._setting is None and (stacked := self._stacked(rows[:start], names or [])):
            return stacked
        if header is None:
            while start and body.may_be_data(rows[start - 1]):
                start -= 1
            self._remark_on_titles(rows[:start], "the data, which has no header")
            first = rows[start - 1].number + 1 if start else 0
            return Heading([str(place) for place in range(body.width)], first, body.used_width, self._remarks)
        if names is None:
            raise InputError(
                f"{self._source}, {self._unit} {header.number}: the header has {len(header.cells)} fields, "
                f"but the rows below have {body.width}; correct it, or set delimiter= or header=false"
            )
        return self._heading(names, [header])

    def _heading(self, names: list[str], header: list[Row]) -> Heading:
        if self._setting is None:
            titles = [row for row in self._rows if row.number < header[0].number]
            self._remark_on_titles(titles, f"the header in {self._unit} {header[0].number}")
        rows = header + self._units_below(header[-1])
        return Heading(names, rows[-1].number + 1, self.body.used_width, self._remarks, rows)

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
                if len(rows) - later > place - start and self._judge.names(row):
                    return later
        return start

    def _stacked(self, above: list[Row], single: list[str]) -> Heading | None:
        """The heading from several rows, if they tell more columns apart than the `single` one does."""
        width, judge = self.body.used_width, self._judge

        def told_apart(names: list[str]) -> int:
            return len(set(names[:width]) - {""})

        if told_apart(single) == width or len(stack := judge.stack(above)) < 2:
            return None
        # Rows of units, and one of types, are taken only where the names need them.
        unitless = [row for row in stack if not judge.has_units(row)]
        choices = [
            [row for row in unitless if row.filled[0].lower() != "type" or row is stack[-1]],
            unitless,
            stack,
        ]
        namings = [
            (rows, joined_names([row.cells for row in rows], self.body.width)) for rows in choices if rows
        ]
        joined, names = next(
            (one for one in namings if told_apart(one[1]) >= sum(map(bool, one[1]))), namings[-1]
        )
        if len(joined) < 2 or told_apart(names) <= told_apart(single):
            return None
        # A detector that was trained on other names from these rows goes on finding them.
        for own in [names, *(one[1] for one in namings), *(judge.names(row) or [] for row in stack)]:
            found = distinct(own, Notes(silent=True))
            if self._wanted <= {folded(placeholder(name, place)) for place, name in enumerate(found)}:
                if own is names:
                    break
                return self._heading(found, stack)
        self._remarks.append(
            f"joined the names in {self._unit}s {joined[0].number} to {joined[-1].number}, as in "
            f"{quoted([names[width - 1]])}; header= names the {self._unit}s to take"
        )
        return self._heading(names, stack)

    def _remark_on_titles(self, titles: list[Row], below: str) -> None:
        if titles:
            more = f" and {len(titles) - 1} more" if len(titles) > 1 else ""
            self._remarks.append(
                f"skipped {self._unit} {titles[0].number} ({quoted([' '.join(titles[0].filled)])}){more} "
                f"above {below}; header= names the header's {self._unit}"
            )

    def _units_below(self, header: Row) -> list[Row]:
        body, units = self.body, list[Row]()
        for row in [row for row in self._rows if row.number > header.number][:_MAX_UNIT_ROWS]:
            # Any text is excused below a header that the user named, below units, or where the stamp is left out.
            unstamped = any(not "".join(row.cells[place : place + 1]).strip() for place in body.dated)
            excused = self._setting is not None or bool(units) or (unstamped and bool(body.texts(row)))
            all_text = body.texts(row) > 0 and not body.values(row)
            # "-" means "no unit", unless this table writes it for a missing value.
            dashes = set("".join(row.filled)) == {"-"} and row.filled[0] not in body.texts_seen
            if not (self._judge.is_units(row) or (all_text and excused) or (dashes and not excused)):
                break
            units.append(row)
            self._remarks.append(f"skipped {self._unit} {row.number} ({quoted(row.filled, 3)}) as units")
        return units

    def _guess(self, start: int) -> Row | None:
        data, judge = self._rows[start], self._judge
        if header := judge.choose(self._rows[:start]):
            return header
        if self._is_pandas_default(data):
            return data
        for row in reversed([row for row in self._all if row.comment and row.number < data.number][-2:]):
            if len(row.cells) == self.body.width and judge.looks_like_names(row) and not judge.is_units(row):
                self._remarks.append(
                    f"took the names from the comment in {self._unit} {row.number}; see header="
                )
                return row
        # Names that do not fit the rows are an error rather than a title.
        for row in [row for row in self._rows[:start] if judge.looks_like_names(row)][-1:]:
            near = abs(len(row.cells) - self.body.width) <= (1 if self._spaced else self.body.width / 2)
            if near and len(row.filled) > 1 and not any(" " in cell for cell in row.filled):
                return row
        return None

    def _is_pandas_default(self, row: Row) -> bool:
        """Whether this is the header that pandas writes for an array: 0,1,2, perhaps after an empty name."""
        cells = [cell.strip() for cell in row.cells]
        if not counts_from(0, cells if cells[0] else cells[1:]):
            return False
        if not cells[0] and self.body.rows[-1].cells[0].strip():
            return True
        fractions = any(re.search("[.,]", cell) for other in self.body.rows for cell in other.filled)
        is_header = fractions and len(row.filled) > 1
        if fractions or len(row.filled) > 1:
            choice = (
                "the header; header=false makes it data" if is_header else "data; header=true says otherwise"
            )
            self._remarks.append(
                f"{self._unit} {row.number} could be a header or data, and was taken as {choice}"
            )
        return is_header
