"""Headers further down a table, where a logger has started again or files were joined."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from scusum.data.names import Names, folded
from scusum.data.notes import quoted
from scusum.io.request import Request
from scusum.io.tables.cells import EMPTY, Cells
from scusum.io.tables.column_names import TIMELY, Hint, distinct, suggests
from scusum.io.tables.header.body import Row
from scusum.io.tables.header.heading import Heading
from scusum.io.tables.spellings import Kind, is_value, kind_of
from scusum.io.tables.text.dialect import is_comment, split_line

_SOUGHT = 20  # of the cells of each row of the header


class LaterHeaders:
    """Finds the lines that are a table's first `heading` again, or another version of it."""

    def __init__(self, heading: Heading, delimiter: str, request: Request) -> None:
        self._heading, self._delimiter, self._request = heading, delimiter, request
        self._rows = [row for row in heading.rows if Kind.TEXT in row.kinds]
        self._commented = any(row.comment for row in self._rows)
        # None for a header that was joined from several rows.
        words = " ".join(heading.names).split()
        self._names = next((row for row in self._rows if " ".join(row.filled).split() == words), None)
        texts = [cell for row in self._rows for cell in row.filled[:_SOUGHT] if kind_of(cell) is Kind.TEXT]
        edge = rf'[\s"#\x{{{ord(delimiter):x}}}]'
        self._pattern = f"(?i)(?:^|{edge})(?:{'|'.join(map(pl.escape_regex, texts))})(?:{edge}|$)"

    def among(self, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
        """The place of each such line, and its cells."""
        texts = pl.Series(lines if self._rows else [], dtype=pl.String)
        for place in texts.str.contains(self._pattern).arg_true():
            if self._commented or not is_comment(lines[place], self._delimiter):
                cells = self._cells(lines[place].lstrip("# ") if self._commented else lines[place])
                if any(_likeness(cells, row.filled) for row in self._rows):
                    yield place, cells

    def _cells(self, line: str) -> list[str]:
        """A line's cells, from the header's start on where a crash has left a piece of a line before it."""
        header = self._rows[0].filled
        cells = [cell.strip() for cell in split_line(line, self._delimiter)]
        for place, cell in enumerate(cells):
            if cell.endswith(header[0]) and cell != header[0]:
                piece = [*cells[:place], cell.removesuffix(header[0])]
                if any(map(is_value, piece)) or ",".join(header).startswith(",".join(piece)):
                    return [header[0], *cells[place + 1 :]]
        return cells

    def heading_of(self, cells: list[str], where: str) -> Heading | None:
        """The heading that holds below such a line. None for a row of units."""
        row = max(self._rows, key=lambda row: _likeness(cells, row.filled))
        first, notes, filled = self._heading, self._request.notes, list(filter(None, cells))
        is_cut = ",".join(row.filled).startswith(",".join(filled))  # then the rows below may still be whole
        if filled == row.filled:
            notes.once(f"skipped the header where it is repeated, first at {where}", "header again")
        elif self._names is None and not is_cut:
            raise notes.error("the header changes; read the two parts as separate inputs", where)
        if row is not self._names or filled == row.filled:
            return first if row is self._names else None
        names = ["", *cells] if len(row.cells) < len(first.names) and not first.names[0] else cells
        names = distinct(names, notes.muted())
        before, now = Names(first.names, notes.source), Names(names, notes.source)
        added = [name for name in names if name and before.find(name) is None]
        lost = [name for name in first.names if name and now.find(name) is None]
        needed = [name for name in self._request.wanted_names if before.find(name) is not None]
        needed = needed or [name for name in first.names if name and not suggests(name, *TIMELY, Hint.FRAME)]
        if needed and all(now.find(name) is None for name in needed) and not is_cut:
            raise notes.error(f"is a new header, which lacks {quoted(needed)}", where)
        text = f"{where} is a new header, and its columns are matched by name"
        text += f"; left out {quoted(added)}" if added and not is_cut else ""
        text += f"; it lacks {quoted(lost)}, which may be missing from there on" if lost else ""
        notes.once(text, f"header {names}")
        return Heading(first.names if is_cut else names, max(p for p, name in enumerate(names, 1) if name))


def before_later_header(rows: list[Row]) -> list[Row]:
    """A table's first rows as far as a second version of its header, below which rows may look different."""
    above, headers = list[Row](), list[Row]()
    for place, row in enumerate(rows):
        if row.comment or len(row.filled) < 2:
            continue
        if any(map(is_value, row.filled)):
            above, headers = [], [*headers[-_SOUGHT:], *above]
        elif any(row.filled != old.filled and _likeness(row.filled, old.filled) >= 0.5 for old in headers):
            return rows[:place]
        else:
            above = [*above[-2:], row]
    return rows


def as_first(cells: Cells, names: list[str]) -> Cells:
    """A block under a later header, with the columns of the first."""
    own, rows = Names(cells.names, "the new header"), np.arange(len(cells))
    places = [own.find(name) for name in names]
    sources = np.where([place is None for place in places], EMPTY, rows[:, None])
    return cells.rearranged(names, [place or 0 for place in places], sources, rows)


def _likeness(cells: list[str], header: list[str]) -> float:
    """Above 0 for cells that have most of a header's names, only its names, or its width and its first name."""
    cells, header = [folded(cell) for cell in cells if cell], list(map(folded, header))
    shared, new = set(cells) & set(header), set(cells) - set(header)
    if not shared or any(map(is_value, new)):
        return 0
    renamed = len(cells) >= len(header) and cells[0] == header[0]
    alike = 2 * len(shared) > len(set(header)) or (len(shared) > 1 and not new) or renamed
    return alike * len(shared) / len({*cells, *header})
