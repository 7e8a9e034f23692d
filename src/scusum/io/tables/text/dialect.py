"""Splitting a line into cells, and finding the character that does it."""

import re
from collections.abc import Sequence
from itertools import pairwise

from scusum.data.notes import Notes
from scusum.io.request import WHITESPACE
from scusum.io.tables.spellings import Kind, is_value, kind_of
from scusum.io.tables.units import is_quantity

COMMENT_MARKS = ("#", "% ", "%%", "//", "```")  # the last fences a table copied from a Markdown page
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


def find_delimiter(lines: Sequence[str], decimal: str | None, notes: Notes) -> str:
    """The delimiter under which the last of these lines fall apart into numbers and dates."""
    lines = [line[:_SAMPLE_LENGTH] for line in lines if line.strip() and not is_comment(line, None)]
    sample = [line for line in lines if re.search("[0-9]", line)][-_SAMPLE_LINES:] or lines[-_SAMPLE_LINES:]
    tables = {mark: [split_line(line, mark) for line in sample] for mark in _MARKS + WHITESPACE}
    values = {
        mark: [
            sum(len(c.strip()) for c in row if is_value(c) or is_quantity(c))
            for row in rows
            if len(row) > 1 or mark == WHITESPACE
        ]
        for mark, rows in tables.items()
    }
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
    if sum(values[WHITESPACE]) > sum(values[best]) // 2 and _cuts_across_spaces(
        tables[best], tables[WHITESPACE]
    ):
        return WHITESPACE
    if best == "," and decimal is None and _is_one_column_with_commas(lines):
        notes.once(
            "one column", "read as one column with decimal commas; if there are two, set delimiter=comma"
        )
        return ";"
    return best


def _cuts_across_spaces(rows: list[list[str]], spaced_rows: list[list[str]]) -> bool:
    """Whether most rows have a cell such as "5 2" (from "1,5 2,5"), which splitting at spaces avoids."""

    def is_several_values(cell: str) -> bool:
        return not is_value(cell) and len(cell.split()) > 1 and all(map(is_value, cell.split()))

    bad = sum(any(map(is_several_values, row)) for row in rows)
    return 2 * bad >= len(rows) and 2 * sum(sum(map(is_value, row)) > 1 for row in spaced_rows) >= len(rows)


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """Rows such as "20,5" under a header of one name, unless what precedes the commas counts the rows."""
    header, *rows = lines
    rows = [row.strip() for row in rows if kind_of(row) is not Kind.MISSING]
    if (
        "," in header
        or kind_of(header) is not Kind.TEXT
        or any(kind_of(row) is not Kind.NUMBER for row in rows)
    ):
        return False
    wholes = [row.partition(",")[0] for row in rows]
    counts = all(map(str.isdecimal, wholes)) and all(
        int(b) == int(a) + 1 for a, b in pairwise(["0", *wholes])
    )
    return not counts
