"""The top of a table: titles, the header, a row of units, and where the data begins."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from scusum.data.notes import Notes, quoted
from scusum.errors import InputError
from scusum.io.options import listed
from scusum.io.request import Request
from scusum.io.tables.body import Body, Row
from scusum.io.tables.column_names import distinct, is_perhaps_time_name, is_time_name, is_unit
from scusum.io.tables.spellings import Kind

HEAD_ROWS = 1000  # the header is sought in this many rows
_MAX_UNIT_ROWS = 3


@dataclass
class Heading:
    """Attributes:
    names: one for each column; their numbers when there is no header.
    first: the number of the row from which on everything is data.
    remarks: what the user should know about the choices made.
    """

    names: list[str]
    first: int
    header: Row | None
    remarks: list[str]

    @property
    def named(self) -> bool:
        return self.header is not None

    def accept(self, notes: Notes) -> None:
        for remark in self.remarks:
            notes.once(remark, remark)
        self.names = distinct(self.names, notes)


class HeadingFinder:
    """Works upwards from the first row that is clearly data.

    Args:
        unit: what the rows' numbers count, for messages.
        spaced: whether cells are separated by spaces, so that a title has as many cells as words.
    """

    def __init__(
        self, rows: Sequence[Row], request: Request, source: str, unit: str, spaced: bool = False
    ) -> None:
        self._setting, self._source, self._unit, self._spaced = request.options.header, source, unit, spaced
        self._all = rows
        self._rows = [row for row in rows if not row.comment and row.filled]
        self._remarks: list[str] = []
        if missing := {text.strip().lower() for text in listed(request.options.na_values)}:
            for row in self._rows:
                row.count_as_missing(missing)
        self._given = self._rows[:1] if self._setting is True else []
        if self._setting and self._setting is not True:
            self._given = [row for row in rows if row.number == self._setting]
        after = self._given[0].number if self._given else int(self._setting or 0)
        self.body = Body([row for row in self._rows if row.number > after])

    def find(self) -> Heading:
        body, rows = self.body, self._rows
        if not body.rows:
            raise InputError(f"{self._source}: has no rows of numbers; if it has, set delimiter= or header=")
        start = rows.index(next((row for row in rows if body.is_clear_data(row)), body.rows[0]))
        if self._setting and not self._given:
            raise InputError(f"{self._source}: header={self._setting} names an empty {self._unit}")
        header = self._guess(start) if self._setting is None else next(iter(self._given), None)
        if header is None:
            while start and body.may_be_data(rows[start - 1]):
                start -= 1
            self._remark_on_titles(rows[:start], "the data, which has no header")
            first = rows[start - 1].number + 1 if start else 0
            return Heading([str(place) for place in range(body.width)], first, None, self._remarks)
        names = self._names(header)
        if names is None:
            raise InputError(
                f"{self._source}, {self._unit} {header.number}: the header has {len(header.cells)} fields, "
                f"but the rows below have {body.width}; correct it, or set delimiter= or header=false"
            )
        if self._setting is None:
            titles = [row for row in rows if row.number < header.number]
            self._remark_on_titles(titles, f"the header in {self._unit} {header.number}")
        return Heading(names, self._after_units(header), header, self._remarks)

    def _remark_on_titles(self, titles: list[Row], below: str) -> None:
        if titles:
            more = f" and {len(titles) - 1} more" if len(titles) > 1 else ""
            self._remarks.append(
                f"skipped {self._unit} {titles[0].number} ({quoted([' '.join(titles[0].filled)])}){more} "
                f"above {below}; header= names the header's {self._unit}"
            )

    def _after_units(self, header: Row) -> int:
        body, first = self.body, header.number + 1
        for row in [row for row in self._rows if row.number > header.number][:_MAX_UNIT_ROWS]:
            # Any text is excused below a header that the user named, or below a row of units.
            excused = self._setting is not None or first > header.number + 1
            all_text = body.texts(row) > 0 and not body.values(row)
            # "-" means "no unit", unless this table writes it for a missing value.
            dashes = set("".join(row.filled)) == {"-"} and all(
                row.filled[0] not in r.filled for r in body.rows
            )
            if not (self._is_units(row) or (all_text and excused) or (dashes and not excused)):
                break
            first = row.number + 1
            self._remarks.append(f"skipped {self._unit} {row.number} ({quoted(row.filled, 3)}) as units")
        return first

    def _is_units(self, row: Row) -> bool:
        if not self.body.texts(row) or self.body.values(row) > row.filled.count("1"):
            return False
        repeats = 1 < len(set(row.filled)) < len(row.filled) and not self.body.values(row)
        words = [cell for cell in row.filled if cell not in ("-", "1")]  # these two fit data as well
        return repeats or 3 * sum(map(is_unit, words)) >= len(words)

    def _guess(self, start: int) -> Row | None:
        data = self._rows[start]
        candidates = [row for row in self._rows[:start] if self._looks_like_names(row)]
        fitting = [row for row in candidates if self._names(row) is not None]
        # Names, units, and a third row. With two columns these could all be settings, such as "Unit,kg".
        if len(fitting) > 2 and self.body.width > 2 and self._is_units(fitting[-2]):
            fitting.pop()
        while len(fitting) > 1 and self._yields_to(fitting[-1], fitting[-2]):
            fitting.pop()
        if fitting:
            return fitting[-1]
        if self._is_pandas_default(data):
            return data
        for row in reversed([row for row in self._all if row.comment and row.number < data.number][-2:]):
            if len(row.cells) == self.body.width and self._looks_like_names(row) and not self._is_units(row):
                self._remarks.append(
                    f"took the names from the comment in {self._unit} {row.number}; see header="
                )
                return row
        # Names that do not fit the rows are an error rather than a title.
        for row in candidates[-1:]:
            near = abs(len(row.cells) - self.body.width) <= (1 if self._spaced else self.body.width / 2)
            if near and len(row.filled) > 1 and not any(" " in cell for cell in row.filled):
                return row
        return None

    def _yields_to(self, row: Row, above: Row) -> bool:
        """Whether of two rows of text the upper is the header, and this one units or spoiled data."""
        if len(above.filled) > self.body.width:
            return False
        if self._is_units(row):
            titled = 0 < self.body.values(above) < self.body.texts(above)  # such as "Export,Site 4,2024"
            return not titled and len(set(above.filled)) >= len(set(row.filled))
        spoiled = self.body.values(row) > self.body.values(above) and len(above.filled) >= len(row.filled)
        return spoiled or len(set(row.filled)) < len(set(above.filled))

    def _looks_like_names(self, row: Row) -> bool:
        body = self.body
        if Kind.TEXT not in row.kinds or 2 * len(row.filled) < body.occupied:
            return False
        if not body.values(row):
            return bool(body.texts(row)) or len(row.cells) != body.width
        # Numbers among the names, or a row of data with a stray cell?
        if not body.texts(row) or Kind.DATE in [row.kinds[i] for i in body.dated if i < len(row.kinds)]:
            return False
        numbers = [c.strip() for c, kind in zip(row.cells, row.kinds, strict=False) if kind is Kind.NUMBER]
        counting = len(numbers) > 1 and (_counts_from(0, numbers) or _counts_from(1, numbers))
        first = row.cells[0]
        heads_time = is_time_name(first) or is_perhaps_time_name(first) or (0 in body.dated and bool(first))
        return counting or heads_time or body.texts(row) > body.values(row)

    def _is_pandas_default(self, row: Row) -> bool:
        """Whether this is the header that pandas writes for an array: 0,1,2, perhaps after an empty name."""
        cells = [cell.strip() for cell in row.cells]
        if not _counts_from(0, cells if cells[0] else cells[1:]):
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

    def _names(self, header: Row) -> list[str] | None:
        """A name for each column, or None if this row cannot be the header of the data."""
        body = self.body
        names = [" ".join(cell.split()) if "\n" in cell else cell.strip() for cell in header.cells]
        while len(names) > body.width and not names[-1]:
            names.pop()
        if self._spaced and len(names) > body.width:  # "flow (l/s)" is one name
            names = re.findall(r"\S+(?: [(\[]\S*)?", " ".join(names))
            if len(names) > body.width:
                return None
        if names and len(names) >= body.used_width:
            return names
        # R and pandas may leave the column of row names out of the header.
        if len(names) == body.used_width - 1 and body.starts_with_row_labels():
            return ["", *names]
        return None


def _counts_from(start: int, cells: list[str]) -> bool:
    return bool(cells) and cells == [str(start + place) for place in range(len(cells))]
