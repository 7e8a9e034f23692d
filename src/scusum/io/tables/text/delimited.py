"""From the lines of a delimited text table to blocks of cells."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from scusum.data.names import folded
from scusum.data.notes import Notes
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.limits import check_width
from scusum.io.request import DELIMITERS, WHITESPACE, Request
from scusum.io.tables.cells import Faults, TextCells
from scusum.io.tables.header.body import Row
from scusum.io.tables.header.heading import HEAD_ROWS, MAX_HEAD_ROWS, Heading, HeadingFinder
from scusum.io.tables.spellings import Kind
from scusum.io.tables.text.decoding import DAMAGE_MARKS, damage_in
from scusum.io.tables.text.dialect import COMMENT_MARKS, find_delimiter, is_comment, split_line
from scusum.io.tables.text.later_headers import LaterHeaders, as_first, before_later_header
from scusum.io.tables.text.quotes import join_quoted
from scusum.io.tables.text.rows import Squarer, flatten, row_blocks

_HEAD_CHARACTERS = 8 * 2**20  # a very wide table is judged by fewer rows
_COMMENT_STARTS = "".join(mark[0] for mark in COMMENT_MARKS)
_PATIENT_ROWS = 20


class DelimitedParser:
    """Takes lines as they come.

    Args:
        request: the settings.
        notes: the table's notes.
        live: whether to give out cells as soon as one row of data has been seen.
    """

    def __init__(self, request: Request, notes: Notes, live: bool) -> None:
        self._request, self._notes, self._live = request, notes, live
        self._delimiter = request.delimiter or ","
        self._heading: Heading | None = None
        self._held: list[str] = []
        self._next_number = 1

    def feed(self, lines: list[str], final: bool) -> Iterator[TextCells]:
        """The block of rows that these lines complete, if any. `final` says that no more will come."""
        lines, self._held = self._held + lines, []
        if self._heading is None:
            self._heading = self._find_heading(lines, final)
            if self._heading is None:
                self._held = lines
                return
            self._go_by(self._heading)
            self._next_number = max(self._heading.first, 1)
            lines = lines[self._next_number - 1 :]
        blocks, start, error = list[TextCells](), 0, None
        for end, cells in self._headers.among(lines):
            blocks += self._cells(lines[start:end], self._heading, final=True)
            start, self._next_number, self._held = end + 1, self._next_number + len(self._held) + 1, []
            try:
                self._go_by(self._headers.heading_of(cells, f"line {self._next_number - 1}") or self._current)
            except InputError as failure:  # the rows above it are given out first
                start, error = len(lines), failure
                break
        if blocks := blocks + self._cells(lines[start:], self._heading, final):
            yield blocks[0].followed_by(blocks[1:]) if blocks[1:] else blocks[0]
        if error:
            raise error

    def _go_by(self, heading: Heading) -> None:
        self._current = heading
        self._squarer = Squarer(heading, self._delimiter, self._request.lenient, self._notes)

    def transposed(self, lines: list[str]) -> Iterator[TextCells]:
        """The blocks of a whole file in which each line is a channel."""
        self._refuse_damage(lines)
        self._delimiter = self._request.delimiter or find_delimiter(lines, self._request.decimal, self._notes)
        return row_blocks(self._rows(lines), self._request, self._notes, self._delimiter, "line")

    def _find_heading(self, lines: list[str], final: bool) -> Heading | None:
        request, notes = self._request, self._notes
        # However many comments and blank lines come first, the head has to reach the data.
        start = next((i for i, line in enumerate(lines) if line.strip() and not is_comment(line, None)), None)
        if start is None:
            return None
        for most in (HEAD_ROWS, MAX_HEAD_ROWS):
            size = start + most + max(request.header_rows, default=0)
            enough = final or len(lines) >= size
            enough = enough or (len(lines) >= _PATIENT_ROWS and sum(map(len, lines)) > _HEAD_CHARACTERS)
            if not enough and not self._live:
                return None
            head = ["" if damage_in(line) else line for line in lines[:size]]
            self._delimiter = request.delimiter or find_delimiter(head, request.decimal, notes)
            rows = before_later_header(self._rows(head))
            check_width(max((len(row.cells) for row in rows), default=0), notes.source)
            finder = HeadingFinder(rows, request, notes.source, "line", spaced=self._delimiter == WHITESPACE)
            if len(lines) < size or not finder.body.may_be_settings():
                break
        latest = finder.body.rows[-1:]
        if not latest and (enough or not request.lenient):
            self._refuse_damage(lines[:size])
        if not latest and request.growing and len(rows) < _PATIENT_ROWS:  # a log that has only its header yet
            return None
        if not enough and not (latest and Kind.NUMBER in latest[0].kinds):
            return None
        patient = not enough and len(rows) < _PATIENT_ROWS
        try:
            heading = finder.find()
        except InputError:
            if patient and request.lenient:  # the only row so far may be a garbled one
                return None
            raise
        patient = patient or (not enough and not heading.named and finder.body.may_be_settings())
        if patient and not self._is_convincing(heading, latest[0]):
            return None
        self._headers = LaterHeaders(heading, self._delimiter, request.wanted_names, notes)
        heading.accept(notes, "line", request.options.header is not None)
        name = next((name for name, mark in DELIMITERS.items() if mark == self._delimiter), self._delimiter)
        notes.decided(
            "delimiter", name, "it splits the rows into values", "delimiter=", bool(request.delimiter)
        )
        # A quoted name may span lines, and the data starts after the last of them.
        heading.first += sum(cell.count("\n") for row in heading.rows[-1:] for cell in row.cells)
        return heading

    def _is_convincing(self, heading: Heading, sample: Row) -> bool:
        """Whether a live stream's first row of data is not rather a line such as "Rate: 100"."""
        options, wanted = self._request.options, self._request.wanted
        if options.header is not None or options.time_format is not None:
            return True
        if Kind.TEXT not in sample.kinds:
            return len(sample.cells) >= min(
                len(wanted or []), 3
            )  # a long table has three, however many are wanted
        if options.group is not None or options.label is not None or options.columns is not None:
            return True
        if options.pivot or (heading.named and Kind.DATE in sample.kinds and len(sample.cells) > 2):
            return True
        if wanted is None:
            return heading.named or sample.kinds.count(Kind.NUMBER) > 1
        if heading.named and self._request.wanted_names:
            return not set(map(folded, wanted)).isdisjoint(map(folded, [*heading.names, *sample.filled]))
        return sample.kinds.count(Kind.NUMBER) >= max(len(wanted), 2 - heading.named)

    def _refuse_damage(self, lines: list[str]) -> None:
        for number, line in enumerate(lines, 1):
            if damage := damage_in(line):
                raise InputError(f"{self._notes.source}, line {number}{damage}")

    def _rows(self, lines: list[str]) -> list[Row]:
        rows = []
        for number, line in join_quoted(lines, 1, self._delimiter, None, self._request.lenient, False)[
            0
        ].items():
            if is_comment(line, self._delimiter):
                rows.append(
                    Row(
                        number,
                        split_line(line.lstrip().lstrip(_COMMENT_STARTS), self._delimiter),
                        comment=True,
                    )
                )
            elif line.strip(" " if self._delimiter == "\t" else None):
                rows.append(Row(number, split_line(line, self._delimiter)))
        return rows

    def _cells(self, lines: list[str], heading: Heading, final: bool) -> list[TextCells]:
        if not lines:
            return []
        delimiter, width, first = self._delimiter, len(self._current.names), self._next_number
        mark = r"\s" if delimiter == WHITESPACE else rf"\x{{{ord(delimiter):x}}}"
        numbers, texts = np.arange(first, first + len(lines)), pl.Series(lines, dtype=pl.String)
        faults: Faults = {}
        quotes = texts.str.contains('"', literal=True).any()
        # Quotes around whole cells that hold no delimiter can simply be dropped.
        bare = f'(?:"[^"{mark}]{"+" if delimiter == WHITESPACE else "*"}"|[^"{mark}]*)'
        intricate = quotes and not texts.str.contains(f"^{bare}(?:{mark}{bare})*$").all()
        if intricate:
            records, faults, self._held = join_quoted(
                lines,
                first,
                delimiter,
                self._current.used_width,
                self._request.lenient,
                final and not self._request.growing,
            )
            numbers, texts = (
                np.array(list(records), np.int64),
                pl.Series(list(records.values()), dtype=pl.String),
            )
        self._next_number += len(lines) - len(self._held)
        damaged = texts.str.contains_any(DAMAGE_MARKS)
        faults |= {int(numbers[row]): str(damage_in(texts[row])) for row in damaged.arg_true()}
        keep = self._are_rows(texts, width) | damaged.to_numpy()
        if not keep.any():
            return []
        if not keep.all():
            texts, numbers = texts.filter(pl.Series(keep)), numbers[keep]
        if intricate:
            flat, lengths = flatten([split_line(text, delimiter) or [""] for text in texts])
        else:
            plain = texts.str.replace_all('"', "", literal=True) if quotes else texts
            lists = plain.str.extract_all(r"\S+") if delimiter == WHITESPACE else plain.str.split(delimiter)
            flat, lengths = lists.explode(), lists.list.len().to_numpy().astype(np.int64)
        flat = self._squarer.squared(flat, lengths, numbers, "line", faults)
        # With one column, "" is how a missing value is written.
        blank = texts.str.contains(rf'^[\s"{mark}]*$').to_numpy() & (width > 1)
        if faults:
            blank &= ~np.isin(numbers, list(faults))
        cells = TextCells(
            self._current.names, heading.named, numbers, "line", blank, flat, delimiter, faults=faults
        )
        return [cells if cells.names is heading.names else as_first(cells, heading.names)]

    def _are_rows(self, texts: pl.Series, width: int) -> Array:
        """False for blank lines and comments."""
        blank = texts.str.contains(r"^[^\S\t]*$" if self._delimiter == "\t" else r"^\s*$").to_numpy()
        keep = ~blank
        if width == 1 and (blank[:-1] & keep[1:]).any():
            self._notes.once(
                "blank", "blank lines are not frames; if they stand for missing values, write NaN there"
            )
        for row in texts.str.contains(rf"^\s*[{_COMMENT_STARTS}]").arg_true():
            keep[row] = not is_comment(texts[row], self._delimiter)
        return keep
