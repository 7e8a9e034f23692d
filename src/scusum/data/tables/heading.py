"""The top of a table: titles, the header, a row of units, and where the data begins."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from scusum.data.notes import Notes, quoted
from scusum.data.options import listed
from scusum.data.request import Request
from scusum.data.tables.column_names import is_perhaps_time_name, is_time_name
from scusum.data.tables.spellings import Kind, kind_of
from scusum.errors import InputError

HEAD_ROWS = 1000  # the header is sought in this many rows
_BODY_ROWS = 50  # the last of them show what the data looks like
_JUDGED_CELLS = 200  # of each row
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%/²³µμΩ^].*|(?i:units?|deg ?[cfk]?|degrees?|celsius|kelvin|rpm|psi[ag]?|m?bar[ag]?|pp[mb]"
    r"|secs?|seconds?|min|hours?|volts?|amps?|watts?|percent|pct|counts?|rad|lux|utc|ts|rn|hh:mm.*|yyyy.*|dd\..*)"
    r"|[numckhMG]?(?:m|s|g|l|L|V|A|W|Wh|VA|Pa|Hz|N|Nm|J|K|C|F|dB|mol|ohm|Ohm)|h|m3|ft|in|lb|1"
)


@dataclass
class Row:
    number: int
    cells: list[str]
    comment: bool = False  # then `cells` are what follows the comment mark

    @cached_property
    def kinds(self) -> list[Kind]:
        return [kind_of(cell) for cell in self.cells[:_JUDGED_CELLS]]

    @cached_property
    def filled(self) -> list[str]:
        return [cell.strip() for cell in self.cells if cell.strip()]


@dataclass
class Heading:
    """Attributes:
    names: one for each column; their numbers when `named` is false.
    first: the number of the row from which on everything is data.
    header: the header's row.
    skipped: rows above the data that are neither header nor units.
    """

    names: list[str]
    named: bool
    first: int
    header: Row | None
    skipped: list[Row]
    remarks: list[str]

    def tell(self, notes: Notes, unit: str) -> None:
        if self.skipped:
            start = quoted([" ".join(self.skipped[0].filled)])
            where = (
                f"the header, {unit} {self.header.number}" if self.header else "the data, which has no header"
            )
            count = f"{len(self.skipped)} {unit}s" if len(self.skipped) > 1 else f"a {unit}"
            notes.once(
                "titles", f"skipped {count} ({start}) above {where}; header= names the header's {unit}"
            )
        for remark in self.remarks:
            notes.once(remark, remark)
        self.names = distinct(self.names, notes)


def distinct(names: list[str], notes: Notes) -> list[str]:
    """A repeated name gets a number, as in pandas: a, a.1, a.2."""
    taken, repeats = set(names), Counter[str]()
    if len(taken) == len(names):
        return names
    unique = []
    for name in names:
        new = name
        if name and name in repeats:
            while new in taken:
                repeats[name] += 1
                new = f"{name}.{repeats[name]}"
            taken.add(new)
            notes.once(
                "repeated names",
                f"several columns are called {quoted([name])}; the second is now {quoted([new])}",
            )
        repeats[name] += 0
        unique.append(new)
    return unique


class HeadingFinder:
    """Works upwards from the first row that is clearly data."""

    def __init__(
        self, rows: Sequence[Row], request: Request, source: str, unit: str, spaced: bool = False
    ) -> None:
        self._spaced = spaced
        self._setting, self._source, self._unit = request.options.header, source, unit
        self._all = rows
        self._rows = [row for row in rows if not row.comment and row.filled]
        missing = {text.lower() for text in listed(request.options.na_values)}
        for row in self._rows if missing else []:
            row.kinds[:] = [
                Kind.MISSING if c.strip().lower() in missing else k
                for c, k in zip(row.cells, row.kinds, strict=False)
            ]
        self._body = self._typical_rows()
        self._width = len(self._body[0].cells) if self._body else 0
        columns = [Counter(kinds) for kinds in zip(*(row.kinds for row in self._body), strict=True)]
        self._valued = [i for i, n in enumerate(columns) if n[Kind.NUMBER] + n[Kind.DATE] >= n[Kind.TEXT]]
        self._dated = [i for i, n in enumerate(columns) if n[Kind.DATE] > n[Kind.NUMBER]]
        self._occupied = sum(n[Kind.MISSING] < len(self._body) for n in columns)

    @property
    def sample(self) -> Row | None:
        """The last row that looks like data."""
        return self._body[-1] if self._body else None

    def find(self) -> Heading:
        if not self._body:
            raise InputError(f"{self._source}: has no rows of numbers; if it has, set delimiter= or decimal=")
        start = next((i for i, row in enumerate(self._rows) if self._is_clear_data(row)), None)
        start = self._rows.index(self._body[0]) if start is None else start
        header, remarks = self._header(start)
        if header is None:
            while start and self._may_be_data(self._rows[start - 1]):
                start -= 1
            skipped = self._rows[:start]
            names = [str(place) for place in range(self._width)]
            return Heading(names, False, skipped[-1].number + 1 if skipped else 0, None, skipped, remarks)
        fitted = self._names(header)
        if fitted is None:
            raise InputError(
                f"{self._source}, {self._unit} {header.number}: the header has {len(header.cells)} fields, but the "
                f"rows below have {self._width}; correct it, or set delimiter=, header= or header=false"
            )
        first = header.number + 1
        for row in [row for row in self._rows if row.number > header.number][:3]:
            if not self._is_units(row) and not (self._texts(row) and not self._values(row) and self._setting):
                break
            first = row.number + 1
            remarks.append(f"skipped {self._unit} {row.number} ({quoted(row.filled, 3)}) as a row of units")
        skipped = [row for row in self._rows if row.number < header.number and self._setting is None]
        return Heading(fitted, True, first, header, skipped, remarks)

    def _typical_rows(self) -> list[Row]:
        """The last rows with numbers, of the width that holds most of the numbers."""
        rows = self._rows
        if self._setting not in (None, False):
            rows = rows[1:] if self._setting is True else [row for row in rows if row.number > self._setting]
        for kind in (Kind.NUMBER, Kind.MISSING):
            last: list[Row] = []
            for row in reversed(rows):
                if kind in row.kinds and (kind is Kind.NUMBER or Kind.TEXT not in row.kinds):
                    last.append(row)
                    if len(last) == _BODY_ROWS:
                        break
            weights = Counter[int]()
            for row in last:
                weights[len(row.cells)] += row.kinds.count(kind)
            if last:
                return [row for row in reversed(last) if len(row.cells) == weights.most_common(1)[0][0]]
        return []

    def _kinds(self, row: Row) -> list[Kind]:
        return [row.kinds[place] for place in self._valued if place < len(row.kinds)]

    def _texts(self, row: Row) -> int:
        """Cells of text where the data has values."""
        return self._kinds(row).count(Kind.TEXT)

    def _values(self, row: Row) -> int:
        return sum(kind in (Kind.NUMBER, Kind.DATE) for kind in self._kinds(row))

    def _is_clear_data(self, row: Row) -> bool:
        filled = len(row.kinds) - row.kinds.count(Kind.MISSING)
        return Kind.NUMBER in row.kinds and not self._texts(row) and 2 * filled > self._occupied

    def _may_be_data(self, row: Row) -> bool:
        return len(row.cells) >= self._width and self._values(row) >= self._texts(row)

    def _is_units(self, row: Row) -> bool:
        if not self._texts(row) or self._values(row) > row.filled.count("1"):
            return False
        units = [cell for cell in row.filled if cell == "-" or _UNIT.fullmatch(cell[:100])]
        return 2 * len(units) >= len(row.filled)

    def _header(self, start: int) -> tuple[Row | None, list[str]]:
        if self._setting is False:
            return None, []
        if self._setting is not None:
            rows = (
                self._rows[:1]
                if self._setting is True
                else [r for r in self._all if r.number == self._setting]
            )
            if not rows:
                raise InputError(f"{self._source}: header={self._setting} names an empty {self._unit}")
            return rows[0], []
        data, above = self._rows[start], self._rows[:start]
        candidates = [row for row in above if self._looks_like_names(row)]
        fitting = [row for row in candidates if self._names(row) is not None]
        while len(fitting) > 1 and (
            self._is_units(fitting[-1]) or len(fitting[-1].filled) < len(fitting[-2].filled) <= self._width
        ):
            fitting.pop()
        if fitting:
            return fitting[-1], []
        doubt = f"{self._unit} {data.number} could be a header or data, and was taken as"
        if self._counts_columns(data):
            below = [cell for row in self._body if row is not data for cell in row.filled]
            if not data.cells[0] or (len(data.filled) > 1 and any(re.search("[.,]", cell) for cell in below)):
                return data, [f"{doubt} the header; header=false makes it data"] if data.cells[0] else []
            if len(data.filled) > 1 or any("." in cell for cell in below):
                return None, [f"{doubt} data; header=true makes it the header"]
        for row in reversed([row for row in self._all if row.comment and row.number < data.number][-2:]):
            if len(row.cells) == self._width and self._looks_like_names(row) and not self._is_units(row):
                return row, [f"took the names from the comment in {self._unit} {row.number}; see header="]
        # Names that do not fit the rows are an error rather than a title.
        misfits = [
            row for row in candidates[-1:] if len(row.filled) > 1 and all(" " not in c for c in row.filled)
        ]
        return (
            misfits[0] if misfits and abs(len(misfits[0].cells) - self._width) <= self._width / 2 else None
        ), []

    def _looks_like_names(self, row: Row) -> bool:
        if Kind.TEXT not in row.kinds or 2 * len(row.filled) < min(self._occupied, self._width):
            return False
        if not self._values(row):
            return bool(self._texts(row)) or len(row.cells) != self._width
        # Numbers among the names, or a row of data with a stray cell?
        numbers = [
            cell.strip() for cell, kind in zip(row.cells, row.kinds, strict=False) if kind is Kind.NUMBER
        ]
        counting = (
            len(numbers) > 1
            and all(map(str.isdecimal, numbers))
            and numbers == [str(int(numbers[0]) + i) for i in range(len(numbers))]
        )
        first = row.cells[0].strip()
        over_time = (
            is_time_name(first)
            or is_perhaps_time_name(first)
            or (0 in self._dated and row.kinds[0] is Kind.TEXT)
        )
        dated = any(row.kinds[place] is Kind.DATE for place in self._dated if place < len(row.kinds))
        return (
            not dated
            and bool(self._texts(row))
            and (counting or over_time or self._texts(row) > self._values(row))
        )

    @staticmethod
    def _counts_columns(row: Row) -> bool:
        """The header that pandas writes for an array: 0,1,2, or with an empty name for its index."""
        cells = [cell.strip() for cell in row.cells]
        cells = cells if cells[0] else cells[1:]
        return cells == [str(place) for place in range(len(cells))]

    def _names(self, header: Row) -> list[str] | None:
        """A name for each column, or None if this row cannot be the header of the data."""
        names = [" ".join(cell.split()) if "\n" in cell else cell.strip() for cell in header.cells]
        while len(names) > self._width and not names[-1]:
            names.pop()
        if self._spaced and len(names) > self._width:  # "flow (l/s)" is one name
            names = re.findall(r"\S+(?: [(\[]\S*)?", " ".join(names))
            if len(names) > self._width:
                return None
        used = max(
            max((i + 1 for i, cell in enumerate(row.cells) if cell.strip()), default=0) for row in self._body
        )
        if len(names) >= used:
            return names
        if len(names) == used - 1 and self._starts_with_row_labels():
            return ["", *names]
        return None

    def _starts_with_row_labels(self) -> bool:
        """R and pandas may leave the column of row names out of the header."""
        labels = [row.cells[0].strip() for row in self._body]
        if all(row.kinds[0] is not Kind.NUMBER for row in self._body):
            return True
        return all(map(str.isdecimal, labels)) and len(set(labels)) == len(labels)
