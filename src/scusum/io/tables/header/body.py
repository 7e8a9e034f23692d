"""What the rows of data in a table look like, so that other rows can be told from them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, pairwise

from scusum.io.tables.spellings import Kind, kind_of
from scusum.io.tables.units import is_quantity

_BODY_ROWS = 50
_UNIT_ROWS = 5
JUDGED_CELLS = 200  # of each row


@dataclass(eq=False)
class Row:
    """One of a table's first rows.

    Attributes:
        number: its line, counted from 1.
        cells: as they were written.
        comment: whether it is one. Then `cells` are what follows the comment mark.
    """

    number: int
    cells: list[str]
    comment: bool = False

    @cached_property
    def kinds(self) -> list[Kind]:
        """What its first cells hold."""
        return [kind_of(cell) for cell in self.cells[:JUDGED_CELLS]]

    @cached_property
    def filled(self) -> list[str]:
        """Its cells that are not empty, trimmed."""
        return [cell.strip() for cell in self.cells if cell.strip()]


def recognise_values(rows: Sequence[Row], missing: set[str]) -> None:
    """Correct the rows' kinds for the user's spellings of `missing`, and for columns with a unit in each cell."""
    for row in rows[:_BODY_ROWS]:
        if len(row.filled) > 1 and all(cell == f"({number})" for number, cell in enumerate(row.filled, 1)):
            row.kinds[:] = [Kind.TEXT] * len(row.kinds)  # the numbers of the columns, which are not negative
    last = rows[1:][-_UNIT_ROWS:]
    texts = [(p, row.cells[p]) for row in last for p, kind in enumerate(row.kinds) if kind is Kind.TEXT]
    votes = Counter(place for place, cell in texts if is_quantity(cell))
    with_units = {place for place, count in votes.items() if 2 * count > len(last)}
    for row in rows if missing or with_units else []:
        for place, cell in enumerate(row.cells[:JUDGED_CELLS]):
            if cell.strip().lower() in missing:
                row.kinds[place] = Kind.MISSING
            elif place in with_units and is_quantity(cell):
                row.kinds[place] = Kind.NUMBER


class Body:
    """The data at the end of a table's first rows.

    Attributes:
        rows: the last rows with numbers, of the width that holds most of the numbers.
        width: their number of cells.
        dated: the columns of dates.
        numeric: the columns of numbers.
        occupied: how many columns have anything in them.
        spaced: whether cells are separated by spaces, so that a title has as many cells as words.
    """

    def __init__(self, rows: Sequence[Row], spaced: bool = False) -> None:
        self.rows, self.spaced = _typical(rows, Kind.NUMBER) or _typical(rows, Kind.MISSING), spaced
        self.width = len(self.rows[0].cells) if self.rows else 0
        columns = [Counter(kinds) for kinds in zip(*(row.kinds for row in self.rows), strict=True)]
        self._valued = [i for i, n in enumerate(columns) if n[Kind.NUMBER] + n[Kind.DATE] >= n[Kind.TEXT]]
        self.dated = [i for i, n in enumerate(columns) if n[Kind.DATE] > n[Kind.NUMBER]]
        self.numeric = [i for i in self._valued if columns[i][Kind.NUMBER] and i not in self.dated]
        self.occupied = sum(n[Kind.MISSING] < len(self.rows) for n in columns)

    @cached_property
    def used_width(self) -> int:
        """The width without what trailing separators add."""
        places = range(self.width, 0, -1)
        return next((n for n in places if any(row.cells[n - 1].strip() for row in self.rows)), 0)

    @cached_property
    def spacing(self) -> int:
        """The lines from one row to the next: 2 where each is followed by a blank one."""
        return min((lower.number - upper.number for upper, lower in pairwise(self.rows)), default=1)

    @cached_property
    def texts_seen(self) -> set[str]:
        """All that its cells hold."""
        return {cell for row in self.rows for cell in row.filled}

    def has_value(self, row: Row, place: int) -> bool:
        """Whether a row has a date, or a number, where the data has them."""
        if place in self.dated:
            return row.kinds[place] is Kind.DATE
        return row.kinds[place] is Kind.NUMBER or is_quantity(row.cells[place])

    def may_be_settings(self) -> bool:
        """Whether these rows could be a preamble: lines like "Gain 7,1.5" with a name each, or mostly words."""
        if self.dated or any(row.kinds[0] is not Kind.TEXT for row in self.rows):
            return False
        names = {row.cells[0] for row in self.rows}
        return len(names) == len(self.rows) or 2 * len(self._valued) < self.width

    def texts(self, row: Row) -> int:
        """How many cells of a row are text where the data has values."""
        return self._kinds(row).count(Kind.TEXT)

    def values(self, row: Row) -> int:
        """How many cells of a row are values where the data has them."""
        return sum(kind in (Kind.NUMBER, Kind.DATE) for kind in self._kinds(row))

    def is_all_text(self, row: Row) -> bool:
        """Whether a row has text, and no value, where the data has values."""
        return self.texts(row) > 0 and not self.values(row)

    def is_clear_data(self, row: Row) -> bool:
        """Whether a row is of the data's width, is mostly filled, and has no text among its values."""
        if len(row.cells) < self.used_width or any(map(str.strip, row.cells[self.width :])):
            return False
        filled = len(row.kinds) - row.kinds.count(Kind.MISSING)
        return Kind.NUMBER in row.kinds and not self.texts(row) and 2 * filled > self.occupied

    def may_be_data(self, row: Row) -> bool:
        """Also a row with missing values, or with a stray cell that has to be reported."""
        return len(row.cells) >= self.width and self.values(row) >= self.texts(row)

    def starts_with_row_labels(self) -> bool:
        """Whether the first column is text, or distinct whole numbers."""
        labels, is_text = [row.cells[0].strip() for row in self.rows], 0 not in self.numeric
        return is_text or (all(map(str.isdecimal, labels)) and len(set(labels)) == len(labels))

    def _kinds(self, row: Row) -> list[Kind]:
        return [row.kinds[place] for place in self._valued if place < len(row.kinds)]


def _typical(rows: Sequence[Row], kind: Kind) -> list[Row]:
    barred = None if kind is Kind.NUMBER else Kind.TEXT
    fitting = (row for row in reversed(rows) if kind in row.kinds and barred not in row.kinds)
    last, weights = list(islice(fitting, _BODY_ROWS)), Counter[int]()
    for row in last:
        weights[len(row.cells)] += row.kinds.count(kind)
    return [row for row in reversed(last) if len(row.cells) == weights.most_common(1)[0][0]]
