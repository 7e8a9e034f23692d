"""What stands below a table in a file: a legend, totals, or a logger's last words."""

import re
from collections.abc import Iterator

import numpy as np

from scusum.data.notes import Notes, quoted
from scusum.errors import InputError
from scusum.io.tables.cells import Blocks, Cells, TextCells
from scusum.io.tables.header.body import Body, Row, recognise_values
from scusum.io.tables.spellings import Kind

MAX_FOOTER_ROWS = 200
_BODY_ROWS = 10
_SUMMARY = re.compile(
    r"(?i)\W*(?:grand |sub)?(?:totals?|sum|summe|mean|average|avg|median|std\w*|min(?:imum)?|max(?:imum)?"
    r"|count|rows|records|end)\b"
)


def without_footer(blocks: Blocks, notes: Notes) -> Iterator[Cells]:
    """A table's blocks, less the last rows where they lack what every row of data has: its stamp or first number.

    The first of them must also be unlike a damaged row: short of values, set apart, or labelled as a summary.
    """
    body, held, before = None, None, 0
    try:
        for cells in blocks():
            if not isinstance(cells, TextCells) or (cells.delimiter is None and not cells.marks_text):
                yield cells  # a format with no room for remarks
                continue
            if body is None:
                recognise_values(
                    rows := [_row(cells, row) for row in range(min(len(cells), _BODY_ROWS))], set()
                )
                body = Body(rows)
            cells = cells if held is None else held.followed_by([cells])
            start = _footer_start(cells, body, before)
            kept = np.arange(len(cells)) < start
            held = None if kept.all() else cells.where_true(~kept)
            if start:
                before = int(cells.rows[start - 1])
                yield cells.where_true(kept)
    except InputError:
        yield from [] if held is None else [held]
        raise
    if held is not None and not before:
        yield held
    elif held is not None:
        first = f"{held.where(0)} ({quoted([' '.join(_row(held, 0).filled)])})"
        more = f" and {len(held) - 1} more" if len(held) > 1 else ""
        notes.once("footer", f"skipped {first}{more} below the table; bad_rows=error refuses such rows")
        notes.decided("footer", f"from {held.where(0)} on", "no row of data follows", "bad_rows=")


def _footer_start(cells: TextCells, body: Body, before: int) -> int:
    start, key = len(cells), next(iter(body.dated or body.numeric), None)
    for index in reversed(range(len(cells) if key is not None else 0)):
        row = _row(cells, index)
        is_summary = (
            bool(row.filled and _SUMMARY.match(row.filled[0])) and row.filled[0] not in body.texts_seen
        )
        lacks_key = not body.has_value(row, key or 0)
        if not lacks_key and not (is_summary and not body.dated):
            break
        if len(cells) - index > MAX_FOOTER_ROWS:
            return len(cells)
        others = [place for place in body.numeric if place != key]
        has_text = Kind.TEXT in row.kinds and not all(body.has_value(row, p) for p in others)
        set_apart = row.number > (cells.rows[index - 1] if index else before) + body.spacing or (
            index and cells.blank[index - 1]
        )
        if is_summary or has_text or (Kind.TEXT in row.kinds and set_apart):
            start = index
    return start


def _row(cells: TextCells, index: int) -> Row:
    return Row(
        int(cells.rows[index]),
        cells.flat.slice(index * len(cells.names), min(len(cells.names), 200)).fill_null("").to_list(),
    )
