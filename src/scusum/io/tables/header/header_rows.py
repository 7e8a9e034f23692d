"""Telling, among the rows above a table's data, the names from titles and units."""

import re
from collections.abc import Sequence

from scusum.io.tables.column_names import Hint, is_unit, suggests
from scusum.io.tables.header.body import Body, Row
from scusum.io.tables.spellings import Kind

_MAX_STACKED_ROWS = 8
_FIRST_NAMES = (Hint.TIME, Hint.SHORT_TIME, Hint.FRAME)
_IDENTIFIERS = re.compile(r"(?i)(?:u|uu|gu)?id|serial(?: ?(?:no\.?|number))?")


class HeaderRows:
    """Judges rows against the data below them.

    Args:
        body: what the rows of data look like.
        spaced: whether cells are separated by spaces, so that a title has as many cells as words.
    """

    def __init__(self, body: Body, spaced: bool) -> None:
        self._body, self._spaced = body, spaced

    def choose(self, above: Sequence[Row]) -> Row | None:
        """The one row of names among those above the data, if one fits it."""
        fitting: list[Row] = []
        for row in reversed(above):
            if self.looks_like_names(row) and self.names(row) is not None:
                fitting.insert(0, row)
            elif fitting and not self._body.may_be_data(row):
                break
        # Names, units, and a third row. With two columns these could all be settings, such as "Unit,kg".
        if len(fitting) > 2 and self._body.width > 2 and self.is_units(fitting[-2]):
            fitting.pop()
        while len(fitting) > 1 and self._yields_to(fitting[-1], fitting[-2]):
            fitting.pop()
        return fitting[-1] if fitting else None

    def stack(self, above: Sequence[Row]) -> list[Row]:
        """The unbroken run of rows just above the data that may together be its header, from the top down."""
        body, stack = self._body, list[Row]()
        below = None
        for row in reversed(above):
            if below is None and body.may_be_data(row):
                continue
            spans = len(row.cells) >= body.used_width or len(row.filled) < len(row.cells)
            fits = spans and not any(map(str.strip, row.cells[body.width :]))
            is_title = below is not None and not any(map(str.strip, row.cells[1:]))
            if not fits or is_title or (below is not None and below - row.number > body.spacing):
                break
            below = row.number
            if stack and _IDENTIFIERS.fullmatch(row.filled[0]):  # they differ from one recording to the next
                continue
            if body.values(row) > row.filled.count("1") or len(stack) == _MAX_STACKED_ROWS:
                break
            stack.insert(0, row)
        return stack

    def is_units(self, row: Row) -> bool:
        """Whether a row gives units, or something else that repeats, such as "Avg"."""
        repeats = 1 < len(set(row.filled)) < len(row.filled) and not self._body.values(row)
        return self.has_units(row) or (repeats and bool(self._body.texts(row)))

    def has_units(self, row: Row) -> bool:
        """Whether a third or more of a row's cells are known units."""
        if not self._body.texts(row) or self._body.values(row) > row.filled.count("1"):
            return False
        words = [cell for cell in row.filled if cell not in ("-", "1")]  # these two fit data as well
        return 3 * sum(map(is_unit, words)) >= len(words)

    def looks_like_names(self, row: Row) -> bool:
        """Whether a row is rather names than data, whatever its width."""
        body = self._body
        if Kind.TEXT not in row.kinds or 2 * len(row.filled) < body.occupied:
            return False
        if not body.values(row):
            return bool(body.texts(row)) or len(row.cells) != body.width
        # Numbers among the names, or a row of data with a stray cell?
        if not body.texts(row) or Kind.DATE in [row.kinds[i] for i in body.dated if i < len(row.kinds)]:
            return False
        numbers = [c.strip() for c, kind in zip(row.cells, row.kinds, strict=False) if kind is Kind.NUMBER]
        counting = len(numbers) > 1 and (counts_from(0, numbers) or counts_from(1, numbers))
        first = row.cells[0]
        heads_time = suggests(first, *_FIRST_NAMES) or (0 in body.dated and bool(first))
        return counting or heads_time or body.texts(row) > body.values(row)

    def names(self, header: Row) -> list[str] | None:
        """A name for each column, or None if this row cannot be the header of the data."""
        body = self._body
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

    def _yields_to(self, row: Row, above: Row) -> bool:
        """Whether of two rows of text the upper is the header, and this one units or spoiled data."""
        body = self._body
        if len(above.filled) > body.width:
            return False
        more_names = len(set(above.filled)) - len(set(row.filled))
        if self.is_units(row):
            # A title may hold numbers, as "Export,Site 4,2024" does.
            titled = 0 < body.values(above) < body.texts(above) and not suggests(
                above.cells[0], *_FIRST_NAMES
            )
            return more_names > 0 or (more_names == 0 and not titled)
        return more_names > 0 or (
            body.values(row) > body.values(above) and len(above.filled) >= len(row.filled)
        )


def counts_from(start: int, cells: list[str]) -> bool:
    """Whether the cells are `start`, `start` + 1, and so on."""
    return bool(cells) and cells == [str(start + place) for place in range(len(cells))]
