"""What stands below a table in a file: a legend, totals, or a logger's last words."""

import re
from collections.abc import Iterator

import numpy as np

from scusum.data.notes import Notes, quoted
from scusum.errors import InputError
from scusum.io.tables.cells import Blocks, Cells, TextCells
from scusum.io.tables.header.body import JUDGED_CELLS, Body, Row, recognise_values
from scusum.io.tables.spellings import Kind

MAX_FOOTER_ROWS = 200
_BODY_ROWS = 10
_SUMMARY = re.compile(
    r"(?i)\W*(?:grand |sub)?(?:totals?|sum|summe|mean|average|avg|median|std\w*|min(?:imum)?|max(?:imum)?"
    r"|count|rows|records|end)\b"
)


def without_footer(blocks: Blocks, missing: set[str], notes: Notes) -> Iterator[Cells]:
    """A table's blocks, less the last rows where they lack what every row of data has: its stamp or first number.

    The first of them must also be unlike a damaged row: short of values, set apart, or labelled as a summary.
    `missing` holds the user's spellings of a missing value.
    """
    body, held, before = None, None, 0
    try:
        for cells in blocks():
            if not isinstance(cells, TextCells) or (cells.delimiter is None and not cells.marks_text):
                yield cells  # a format with no room for remarks
                continue
            if body is None:
                rows = [_row(cells, index) for index in range(min(len(cells), _BODY_ROWS))]
                recognise_values(rows, missing)
                body = Body(rows)
            cells = cells if held is None else held.followed_by([cells])
            kept = np.arange(len(cells)) < _footer_start(cells, body, before, missing)
            held = None if kept.all() else cells.where_true(~kept)
            if kept.any():
                before = int(cells.rows[kept][-1])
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


def _footer_start(cells: TextCells, body: Body, before: int, missing: set[str]) -> int:
    start, valued = len(cells), [*body.dated[:1], *body.numeric]
    for index in reversed(range(len(cells) if valued else 0)):
        recognise_values([row := _row(cells, index)], missing)
        has = [body.has_value(row, place) for place in valued]
        is_new = row.kinds[0] is Kind.TEXT and row.filled[0] not in body.texts_seen
        is_summary = is_new and bool(_SUMMARY.match(row.filled[0]))
        if has[0] and (body.dated or not is_summary):
            break
        if len(cells) - index > MAX_FOOTER_ROWS:
            return len(cells)
        # Missing values alone make no footer.
        is_remark = (is_new and not any(has)) or (not has[0] and row.kinds[valued[0]] is not Kind.MISSING)
        is_apart = row.number > (cells.rows[index - 1] if index else before) + body.spacing
        if is_summary or (is_remark and (not all(has[1:]) or is_apart or cells.blank[index - 1])):
            start = index
    return start


def _row(cells: TextCells, index: int) -> Row:
    texts = cells.flat.slice(index * len(cells.names), min(len(cells.names), JUDGED_CELLS))
    return Row(int(cells.rows[index]), texts.fill_null("").to_list())
