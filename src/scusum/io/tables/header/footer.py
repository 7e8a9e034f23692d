"""What stands below a table in a file: a legend, totals, or a logger's last words."""

import re
from collections.abc import Iterator

import numpy as np

from scusum.data.notes import quoted
from scusum.errors import InputError
from scusum.io.request import Request
from scusum.io.tables.cells import Blocks, Cells, joined
from scusum.io.tables.header.body import JUDGED_CELLS, Body, Row, recognise_values
from scusum.io.tables.spellings import Kind

MAX_FOOTER_ROWS = 200
_BODY_ROWS = 10
_SUMMARIES = r"totals?|sum|summe|mean|average|avg|median|std\w*|min(?:imum)?|max(?:imum)?|count|rows|records"
_SUMMARY = rf"(?i)\W*(?:grand |sub)?(?:{_SUMMARIES})\b"


def without_footer(blocks: Blocks, request: Request) -> Iterator[Cells]:
    """A table's blocks, less the last rows where they lack what every row of data has: its stamp or first number.

    The first of them must also be unlike a damaged row: short of values, set apart, or labelled as a summary.
    """
    body, held, before = None, list[Cells](), 0
    try:
        for cells in blocks():
            if cells.delimiter is not None:  # other formats have no room for remarks
                body = body or Body(_rows(cells, range(min(len(cells), _BODY_ROWS)), request))
                cells = joined([*held, cells])
                kept = np.arange(len(cells)) < _footer_start(cells, body, before, request)
                held, cells = [] if kept.all() else [cells.where_true(~kept)], cells.where_true(kept)
            if len(cells):
                before = int(cells.rows[-1])
                yield cells
    except InputError:
        yield from held
        raise
    yield from () if before else held
    for footer in held if before else ():
        first = f"{footer.where(0)} ({quoted([' '.join(_rows(footer, range(1), request)[0].filled)])})"
        more = f" and {len(footer) - 1} more" if len(footer) > 1 else ""
        request.notes.once(f"skipped {first}{more} below the table; bad_rows=error refuses such rows")
        request.decided("footer", f"from {footer.where(0)} on", "no row of data follows", "bad_rows")


def _footer_start(cells: Cells, body: Body, before: int, request: Request) -> int:
    start, valued = len(cells), [*body.dated[:1], *body.numeric]
    for index in reversed(range(len(cells) if valued else 0)):
        (row,) = _rows(cells, range(index, index + 1), request)
        has = [body.has_value(row, place) for place in valued]
        # Text that comes again in the first column, such as a last phase called "max", is a label.
        is_new = row.kinds[0] is Kind.TEXT and row.filled[0] not in body.texts_seen
        is_lone = is_new and (cells.text(0) == row.filled[0]).sum() == 1
        is_summary = is_lone and re.match(_SUMMARY, row.filled[0])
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


def _rows(cells: Cells, indices: range, request: Request) -> list[Row]:
    starts, judged = len(cells.names) * np.array(indices), min(len(cells.names), JUDGED_CELLS)
    texts = (cells.series[0].slice(start, judged).to_list() for start in starts)
    rows = list(map(Row, cells.rows[indices].tolist(), texts))
    recognise_values(rows, request.missing)
    return rows
