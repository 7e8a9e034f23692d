"""From the lines of a delimited text table to blocks of cells."""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from scusum.data.names import folded
from scusum.data.notes import Notes
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.limits import check_width
from scusum.io.request import WHITESPACE, Request
from scusum.io.tables.body import Row
from scusum.io.tables.cells import TextCells
from scusum.io.tables.dialect import ends_inside_quotes, find_delimiter, is_comment, split_line
from scusum.io.tables.heading import HEAD_ROWS, Heading, HeadingFinder
from scusum.io.tables.rows import flatten, row_blocks, squared
from scusum.io.tables.spellings import Kind

_HEAD_CHARACTERS = 8 * 2**20  # a very wide table is judged by fewer rows
_PATIENT_ROWS = 20
_MAX_QUOTED_LINES = 200


class DelimitedParser:
    """Takes lines as they come. A live one gives out cells as soon as it has seen one row of data."""

    def __init__(self, request: Request, notes: Notes, live: bool) -> None:
        self._request, self._notes, self._live = request, notes, live
        self._delimiter = request.delimiter or ","
        self._heading: Heading | None = None
        self._header_line: str | None = None
        self._held: list[str] = []
        self._next_number = 1

    def feed(self, lines: list[str], final: bool) -> TextCells | None:
        lines, self._held = self._held + lines, []
        if self._heading is None:
            self._heading = self._find_heading(lines, final)
            if self._heading is None:
                self._held = lines
                return None
            self._next_number = max(self._heading.first, 1)
            lines = lines[self._next_number - 1 :]
        return self._cells(lines, self._heading, final) if lines else None

    def transposed(self, lines: list[str]) -> Iterator[TextCells]:
        """The blocks of a whole file in which each line is a channel."""
        self._delimiter = self._request.delimiter or find_delimiter(lines, self._request.decimal, self._notes)
        return row_blocks(self._rows(lines), self._request, self._notes, self._delimiter, "line")

    def _find_heading(self, lines: list[str], final: bool) -> Heading | None:
        request, notes = self._request, self._notes
        size = HEAD_ROWS + int(request.options.header or 0)
        enough = final or len(lines) >= size
        enough = enough or (len(lines) >= _PATIENT_ROWS and sum(map(len, lines)) > _HEAD_CHARACTERS)
        if not enough and not self._live:
            return None
        # However many comments and blank lines come first, the head has to reach the data.
        content = (i for i, line in enumerate(lines) if line.strip() and not is_comment(line, None))
        start = next(content, None)
        if start is None or (
            not final and not self._live and 2 * (len(lines) - start) < min(size, len(lines))
        ):
            return None
        head = lines[: start + size]
        self._delimiter = request.delimiter or find_delimiter(head, request.decimal, notes)
        rows = list(self._rows(head))
        check_width(max((len(row.cells) for row in rows), default=0), notes.source)
        finder = HeadingFinder(rows, request, notes.source, "line", spaced=self._delimiter == WHITESPACE)
        latest = finder.body.rows[-1:]
        if not enough and not (latest and Kind.NUMBER in latest[0].kinds):
            return None
        heading = finder.find()
        if not enough and len(rows) < _PATIENT_ROWS and not self._is_convincing(heading, latest[0]):
            return None
        heading.accept(notes)
        if heading.header and not heading.header.comment and Kind.TEXT in heading.header.kinds:
            self._header_line = lines[heading.header.number - 1]
        # A quoted name may span lines, and the data starts after the last of them.
        heading.first = next((row.number for row in rows if row.number >= heading.first), len(head) + 1)
        return heading

    def _is_convincing(self, heading: Heading, sample: Row) -> bool:
        """Whether a live stream's first row of data is not rather a line such as "Rate: 100"."""
        options, wanted = self._request.options, self._request.wanted
        if Kind.TEXT not in sample.kinds or options.header is not None:
            return True
        if options.group is not None or options.label is not None or options.columns is not None:
            return True
        if wanted is None:
            return heading.named or sample.kinds.count(Kind.NUMBER) > 1
        by_name = not set(map(folded, wanted)).isdisjoint(map(folded, heading.names))
        return (heading.named and by_name) or sample.kinds.count(Kind.NUMBER) >= max(
            len(wanted), 2 - heading.named
        )

    def _rows(self, lines: list[str]) -> Iterator[Row]:
        for number, line in self._records(enumerate(lines, 1), None):
            if is_comment(line, self._delimiter):
                yield Row(number, split_line(line.lstrip().lstrip("#%/"), self._delimiter), comment=True)
            elif line.strip(" " if self._delimiter == "\t" else None):
                yield Row(number, split_line(line, self._delimiter))

    def _records(self, lines: Iterable[tuple[int, str]], final: bool | None) -> Iterator[tuple[int, str]]:
        """Lines joined where a quoted cell spans them. With `final` false, an unfinished one is held."""
        start, parts = 0, list[str]()
        for number, line in lines:
            if not parts and ('"' not in line or is_comment(line, self._delimiter)):
                yield number, line
                continue
            start = start if parts else number
            parts.append(line)
            if not ends_inside_quotes('"' + line if len(parts) > 1 else line, self._delimiter):
                yield start, "\n".join(parts)
                parts = []
            elif len(parts) > _MAX_QUOTED_LINES:
                break
        if parts and (final or len(parts) > _MAX_QUOTED_LINES):
            raise InputError(f"{self._notes.source}, line {start}: a quote opens and is never closed")
        if parts and final is False:
            self._held = parts
            self._next_number -= len(parts)

    def _cells(self, lines: list[str], heading: Heading, final: bool) -> TextCells | None:
        delimiter, width = self._delimiter, len(heading.names)
        mark = r"\s" if delimiter == WHITESPACE else rf"\x{{{ord(delimiter):x}}}"
        numbers = np.arange(self._next_number, self._next_number + len(lines))
        self._next_number += len(lines)
        texts = pl.Series(lines, dtype=pl.String)
        quotes = texts.str.contains('"', literal=True).any()
        # Quotes around whole cells that hold no delimiter can simply be dropped.
        bare = f'(?:"[^"{mark}]{"+" if delimiter == WHITESPACE else "*"}"|[^"{mark}]*)'
        intricate = quotes and not texts.str.contains(f"^{bare}(?:{mark}{bare})*$").all()
        if intricate:
            records = list(self._records(zip(numbers.tolist(), lines, strict=True), final))
            numbers = np.array([number for number, _ in records], np.int64)
            texts = pl.Series([record for _, record in records], dtype=pl.String)
        keep = self._are_rows(texts, numbers, width)
        if not keep.any():
            return None
        if not keep.all():
            texts, numbers = texts.filter(pl.Series(keep)), numbers[keep]
        if intricate:
            flat, lengths = flatten([split_line(text, delimiter) for text in texts])
        else:
            plain = texts.str.replace_all('"', "", literal=True) if quotes else texts
            lists = plain.str.extract_all(r"\S+") if delimiter == WHITESPACE else plain.str.split(delimiter)
            flat, lengths = lists.explode(), lists.list.len().to_numpy().astype(np.int64)
        flat = squared(flat, lengths, numbers, width, delimiter, self._notes, "line")
        # With one column, "" is how a missing value is written.
        blank = texts.str.contains(rf'^[\s"{mark}]*$').to_numpy() & (width > 1)
        return TextCells(heading.names, heading.named, numbers, "line", blank, flat, delimiter)

    def _are_rows(self, texts: pl.Series, numbers: Array, width: int) -> Array:
        """False for blank lines, comments and the header where it is repeated."""
        blank = texts.str.contains(r"^[^\S\t]*$" if self._delimiter == "\t" else r"^\s*$").to_numpy()
        keep = ~blank
        if width == 1 and (blank[:-1] & keep[1:]).any():
            self._notes.once(
                "blank", "blank lines are not frames; if they stand for missing values, write NaN there"
            )
        for row in texts.str.contains(r"^\s*[#%/]").arg_true():
            keep[row] = not is_comment(texts[row], self._delimiter)
        if self._header_line is not None and (again := (texts == self._header_line).to_numpy()).any():
            self._notes.once(
                "header again", f"skipped the header where it is repeated, first at line {numbers[again][0]}"
            )
            keep &= ~again
        return keep
