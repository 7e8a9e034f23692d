"""Splitting a line into cells, and finding the character that does it."""

import re
from collections.abc import Sequence

from scusum.io.request import WHITESPACE, Request
from scusum.io.tables.spellings import Kind, is_value, kind_of
from scusum.io.tables.units import is_quantity

COMMENT_MARKS = ("#", "% ", "%%", "//", "```")  # the last fences a table copied from a Markdown page
COMMENT_STARTS = "".join(mark[0] for mark in COMMENT_MARKS)
_MARKS = "\t;|,"  # in order of precedence
_SAMPLE_LINES = 30
_SAMPLE_LENGTH = 1000
_QUOTED = '"((?:[^"]++|"")*+)"'
_WORD = re.compile(rf"{_QUOTED}(?!\S)|(\S+)")


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of a line. A quote is special only at the start of a cell, after any spaces."""
    if '"' not in line:
        return line.split(None if delimiter == WHITESPACE else delimiter)
    if delimiter == WHITESPACE:
        return [bare or inner.replace('""', '"') for inner, bare in _WORD.findall(line)]
    mark = re.escape(delimiter)
    cells = re.findall(f"(?: *+{_QUOTED} *+|([^{mark}]*+)){mark}", line + delimiter)
    return [bare or inner.replace('""', '"') for inner, bare in cells]


def ends_inside_quotes(line: str, delimiter: str) -> bool:
    """Whether a quoted cell goes on in the next line."""
    if line.count('"') % 2 == 0:
        return False
    mark = r"\s" if delimiter == WHITESPACE else re.escape(delimiter)
    whole_cells = f'(?: *+{_QUOTED}[^{mark}]*+[{mark}]|(?! *")[^{mark}]*+[{mark}])*+'
    return bool(re.fullmatch(f'{whole_cells} *+"(?:[^"]++|"")*+', line))


def is_comment(line: str, delimiter: str | None) -> bool:
    """A row of data may start with "#" too: "#N/A,2.5", or "#12,2.5"."""
    line = line.lstrip()
    if not line.startswith(COMMENT_MARKS):
        return False
    if line[0] != "#" or line[1:2] in ("", " ", "#"):
        return True
    first, *others = split_line(line[:_SAMPLE_LENGTH], delimiter) if delimiter else re.split(r"[\s,;|]", line)
    return kind_of(first) is not Kind.MISSING and not (first[1:].isdigit() and any(map(is_value, others)))


def has_content(line: str) -> bool:
    """Whether a line is neither blank nor a comment."""
    return bool(line.strip()) and not is_comment(line, None)


def find_delimiter(lines: Sequence[str], request: Request) -> str:
    """The delimiter under which the last of these lines fall apart into numbers and dates."""
    lines, decimal = [line[:_SAMPLE_LENGTH] for line in lines if has_content(line)], request.decimal
    sample = [line for line in lines if re.search("[0-9]", line)][-_SAMPLE_LINES:] or lines[-_SAMPLE_LINES:]
    tables = {mark: [split_line(line, mark) for line in sample] for mark in _MARKS + WHITESPACE}
    values = {m: [_valued(r) for r in rows if len(r) > 1 or m == WHITESPACE] for m, rows in tables.items()}
    useful = {mark: sum(map(bool, lengths)) for mark, lengths in values.items()}
    marks = [mark for mark in _MARKS if useful[mark] and 2 * useful[mark] >= useful[WHITESPACE]]
    if decimal == "," and "," in marks and not any('"' in line for line in sample):
        marks.remove(",")
    if not marks:
        spaced = sum(len(row) > 1 and any(map(is_value, row)) for row in tables[WHITESPACE])
        if spaced and 2 * spaced >= useful[WHITESPACE]:
            return WHITESPACE
        if not useful[WHITESPACE]:
            return max(reversed(_MARKS), key=lambda mark: sum(mark in line for line in sample))
        return ";" if decimal == "," else ","  # one column
    best = max(marks, key=lambda mark: sum(values[mark]))
    if sum(values[WHITESPACE]) > sum(values[best]) // 2 and _cuts_spaces(tables[best], tables[WHITESPACE]):
        return WHITESPACE
    if best == "," and decimal is None and _is_one_column_with_commas(lines):
        request.notes.once("read as one column with decimal commas; if there are two, set delimiter=comma")
        return ";"
    return best


def _valued(cells: list[str]) -> int:
    return sum(len(cell.strip()) for cell in cells if is_value(cell) or is_quantity(cell))


def _cuts_spaces(rows: list[list[str]], spaced_rows: list[list[str]]) -> bool:
    """Whether most rows have a cell such as "5 2" (from "1,5 2,5"), which splitting at spaces avoids."""
    pieces = [[cell.split() for cell in row if not is_value(cell)] for row in rows]
    bad = sum(any(len(own) > 1 and all(map(is_value, own)) for own in row) for row in pieces)
    return 2 * bad >= len(rows) and 2 * sum(sum(map(is_value, row)) > 1 for row in spaced_rows) >= len(rows)


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """Rows such as "20,5" under a header of one name, unless what precedes the commas counts the rows."""
    header, *rows = lines
    rows = [row.strip() for row in rows if kind_of(row) is not Kind.MISSING]
    if "," in header or kind_of(header) is not Kind.TEXT or set(map(kind_of, rows)) - {Kind.NUMBER}:
        return False
    return any(row.partition(",")[0].lstrip("0") != str(number) for number, row in enumerate(rows, 1))
