"""Between lines and rows of cells, where a quoted cell may span lines and a quote may be stray."""

import re

from scusum.io.tables.cells import Faults
from scusum.io.tables.header.body import Row
from scusum.io.tables.spellings import is_value
from scusum.io.tables.text.dialect import COMMENT_STARTS, ends_inside_quotes, is_comment, split_line

MAX_QUOTED_LINES = 200


def rows_of(lines: list[str], delimiter: str, lenient: bool) -> list[Row]:
    """The rows and comments in a table's first lines."""
    rows = []
    for number, line in join_quoted(lines, 1, delimiter, None, lenient, False)[0].items():
        if comment := is_comment(line, delimiter):
            line = line.lstrip().lstrip(COMMENT_STARTS)
        if comment or line.strip(" " if delimiter == "\t" else None):
            rows.append(Row(number, split_line(line, delimiter), comment))
    return rows


def line_of(row: Row, width: int, delimiter: str) -> str:
    """One line that splits into a row's cells, and into empty ones up to `width`."""
    cells = [cell.replace('"', '""') for cell in row.cells] + [""] * (width - len(row.cells))
    line = delimiter.join(f'"{cell}"' for cell in cells)
    return "# " if row.comment else re.sub(r"[ \r]*\n\s*", " ", line)


def join_quoted(
    lines: list[str], first: int, delimiter: str, width: int | None, lenient: bool, final: bool
) -> tuple[dict[int, str], Faults, list[str]]:
    """Join the lines that a quoted cell spans.

    A quote is stray if a line that is a whole row by itself comes before it closes. So on a pipe it holds
    nothing back for longer than one row.

    Args:
        lines: consecutive lines of a table.
        first: the number of the first of them.
        delimiter: the table's.
        width: the cells in a row; None to go by the row before.
        lenient: whether one value is enough to show a whole row. Otherwise half its cells must be values.
        final: whether the table ends here.

    Returns:
        The records by the number of their first line, the faults among them, and the lines of a last record
        that is still open.
    """
    records, faults, start, before = dict[int, str](), Faults(), 0, ""

    def is_whole_row(line: str) -> bool:
        cells, least = split_line(line, delimiter), width or max(len(split_line(before, delimiter)), 2)
        fits = len(cells) >= least and line.count('"') % 2 == 0
        return fits and sum(map(is_value, cells)) >= (1 if lenient else len(cells) / 2)

    while start < len(lines):
        record, end = lines[start], start + 1
        if '"' in record and ends_inside_quotes(record, delimiter) and not is_comment(record, delimiter):
            closed, last = False, min(len(lines), start + MAX_QUOTED_LINES)
            while not closed and end < last and not is_whole_row(lines[end]):
                closed, end = not ends_inside_quotes('"' + lines[end], delimiter), end + 1
            if closed:
                record = "\n".join(lines[start:end])
            elif end == len(lines) and not final:
                return records, faults, lines[start:]
            else:
                record, end = record.replace('"', "'"), start + 1
                faults[first + start] = ": a quote opens and is never closed"
        records[first + start] = before = record
        start = end
    return records, faults, []
