"""From the lines of a delimited text table to blocks of cells."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, takewhile, zip_longest

import numpy as np
import polars as pl

from scusum.data.names import folded
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.limits import check_width
from scusum.io.request import DELIMITERS, WHITESPACE, Request
from scusum.io.tables.cells import BLOCK_CELLS, WORKBOOK, Cells, Faults, joined
from scusum.io.tables.header.body import Row
from scusum.io.tables.header.heading import Heading, HeadingFinder
from scusum.io.tables.spellings import Kind
from scusum.io.tables.text.decoding import DAMAGES, damage_in
from scusum.io.tables.text.dialect import COMMENT_STARTS, find_delimiter, has_content, is_comment, split_line
from scusum.io.tables.text.later_headers import LaterHeaders, as_first, before_later_header
from scusum.io.tables.text.quotes import join_quoted, line_of, rows_of
from scusum.io.tables.text.rows import Squarer

HEAD_ROWS = 1000  # the header is sought in this many rows
MAX_HEAD_ROWS = 30_000  # and in this many, where those are all settings
_HEAD_CHARACTERS = 8 * 2**20  # a very wide table is judged by fewer rows
_PATIENT_ROWS = 20


def row_blocks(rows: Iterable[Row], request: Request, delimiter: str, unit: str) -> Iterator[Cells]:
    """The blocks of a table that has been split into cells already, such as a workbook."""
    if request.options.transpose:
        rows, unit = _transposed(rows, request, delimiter, unit), "column"
    parser, rows, width = DelimitedParser(request, False, delimiter, unit), iter(rows), 0
    while batch := list(islice(rows, max(BLOCK_CELLS // width, 20) if width else HEAD_ROWS)):
        width = max(width, *(len(row.cells) for row in batch))  # a workbook leaves out a row's empty end
        check_width(width, request.notes.source)
        yield from parser.feed([line_of(row, width, delimiter) for row in batch], final=False)
    yield from parser.feed([], final=True)


def transposed_blocks(lines: list[str], request: Request) -> Iterator[Cells]:
    """The blocks of a whole file in which each line is a channel."""
    _refuse_damage(lines, request)
    delimiter = request.delimiter or find_delimiter(lines, request)
    return row_blocks(rows_of(lines, delimiter, request.lenient), request, delimiter, "line")


def _transposed(rows: Iterable[Row], request: Request, delimiter: str, unit: str) -> list[Row]:
    table = [row for row in rows if not row.comment and row.filled]
    longest = max((len(row.cells) for row in table), default=0)
    titles = list(takewhile(lambda row: row.kinds[0] is Kind.TEXT and 2 * len(row.cells) < longest, table))
    if titles:
        request.notes.once(f"skipped the title in {unit} {titles[0].number}")
    for row in table[len(titles) :]:
        if len(row.cells) != longest and delimiter != WORKBOOK:
            text = "with transpose=true each row is a channel, and needs a field for every frame"
            text = f"has {len(row.cells)} fields, where others have {longest}; {text}"
            raise request.notes.error(text, f"{unit} {row.number}")
    columns = zip_longest(*(row.cells for row in table[len(titles) :]), fillvalue="")
    return [Row(number, list(cells)) for number, cells in enumerate(columns, 1)]


def _refuse_damage(lines: list[str], request: Request) -> None:
    for number, line in enumerate(lines, 1):
        if damage := damage_in(line):
            raise InputError(f"{request.notes.source}, line {number}{damage}")


class DelimitedParser:
    """Takes lines as they come.

    Args:
        request: the settings.
        live: whether to give out cells as soon as one row of data has been seen.
        delimiter: if it is known.
        unit: what the lines are called in messages.
    """

    def __init__(self, request: Request, live: bool, delimiter: str = "", unit: str = "line") -> None:
        self._request, self._notes, self._live, self._unit = request, request.notes, live, unit
        self._given = delimiter or request.delimiter
        self._heading: Heading | None = None
        self._delimiter, self._held, self._next_number = ",", list[str](), 1

    def feed(self, lines: list[str], final: bool) -> Iterator[Cells]:
        """The block of rows that these lines complete, if any. `final` says that no more will come."""
        lines, self._held = self._held + lines, []
        if (heading := self._heading or self._find_heading(lines, final)) is None:
            self._held = lines
            return
        if self._heading is None:
            self._begin(heading)
            lines = lines[self._next_number - 1 :]
        blocks, start, error = list[Cells](), 0, None
        for end, cells in self._headers.among(lines):
            blocks += self._cells(lines[start:end], heading, final=True)
            start, self._next_number, self._held = end + 1, self._next_number + len(self._held) + 1, []
            try:
                later = self._headers.heading_of(cells, f"{self._unit} {self._next_number - 1}")
            except InputError as failure:  # the rows above it are given out first
                start, error = len(lines), failure
                break
            if later:
                self._squarer = Squarer(later, self._delimiter, self._request, self._unit)
        if blocks := blocks + self._cells(lines[start:], heading, final):
            yield joined(blocks)
        if error:
            raise error

    def _begin(self, heading: Heading) -> None:
        request, delimiter = self._request, self._delimiter
        self._heading, self._headers = heading, LaterHeaders(heading, delimiter, request)
        self._squarer = Squarer(heading, delimiter, request, self._unit)
        heading.accept(request, self._unit)
        if delimiter != WORKBOOK:
            name = next((name for name, mark in DELIMITERS.items() if mark == delimiter), delimiter)
            request.decided("delimiter", name, "it splits the rows into values")
        # A quoted name may span lines, and the data starts after the last of them.
        spanned = sum(cell.count("\n") for row in heading.rows[-1:] for cell in row.cells)
        self._next_number = max(heading.first + spanned, 1)

    def _find_heading(self, lines: list[str], final: bool) -> Heading | None:
        # However many comments and blank lines come first, the head has to reach the data.
        request, start = self._request, next((i for i, line in enumerate(lines) if has_content(line)), None)
        if start is None:
            return None
        for most in (HEAD_ROWS, MAX_HEAD_ROWS):
            size = start + most + max(request.header_rows, default=0)
            enough = final or len(lines) >= size
            enough = enough or (len(lines) >= _PATIENT_ROWS and sum(map(len, lines)) > _HEAD_CHARACTERS)
            if not enough and not self._live:
                return None
            head = ["" if damage_in(line) else line for line in lines[:size]]
            self._delimiter = self._given or find_delimiter(head, request)
            rows = before_later_header(rows_of(head, self._delimiter, request.lenient))
            check_width(max((len(row.cells) for row in rows), default=0), request.notes.source)
            finder = HeadingFinder(rows, request, self._unit, spaced=self._delimiter == WHITESPACE)
            if len(lines) < size or not finder.body.may_be_settings():
                break
        latest, is_young = finder.body.rows[-1:], len(rows) < _PATIENT_ROWS
        if not latest and (enough or not request.lenient):
            _refuse_damage(lines[:size], request)
        has_only_header = not latest and request.growing and is_young
        if has_only_header or not (enough or (latest and Kind.NUMBER in latest[0].kinds)):
            return None
        try:
            heading = finder.find()
        except InputError:
            if is_young and request.lenient and not enough:  # the only row so far may be a garbled one
                return None
            raise
        is_sure = enough or not (is_young or (not heading.named and finder.body.may_be_settings()))
        return heading if is_sure or self._is_convincing(heading, latest[0]) else None

    def _is_convincing(self, heading: Heading, sample: Row) -> bool:
        """Whether a live stream's first row of data is not rather a line such as "Rate: 100"."""
        options, wanted = self._request.options, self._request.wanted
        if options.header is not None or options.time_format is not None:
            return True
        if Kind.TEXT not in sample.kinds:  # a long table has three cells, however many channels are wanted
            return len(sample.cells) >= min(len(wanted or []), 3)
        is_set = options.pivot or (options.group, options.label, options.columns) != (None, None, None)
        if is_set or (heading.named and Kind.DATE in sample.kinds and len(sample.cells) > 2):
            return True
        if wanted and heading.named and self._request.wanted_names:
            return not set(map(folded, wanted)).isdisjoint(map(folded, [*heading.names, *sample.filled]))
        return sample.kinds.count(Kind.NUMBER) >= max(len(wanted or []), 2 - heading.named)

    def _cells(self, lines: list[str], heading: Heading, final: bool) -> list[Cells]:
        if not lines:
            return []
        delimiter, current, faults = self._delimiter, self._squarer.heading, Faults()
        first, width = self._next_number, current.used_width
        mark = r"\s" if delimiter == WHITESPACE else rf"\x{{{ord(delimiter):x}}}"
        numbers, texts = np.arange(first, first + len(lines)), pl.Series(lines, dtype=pl.String)
        quotes = texts.str.contains('"', literal=True).any()
        # Quotes around whole cells that hold no delimiter can simply be dropped.
        bare = f'(?:"[^"{mark}]{"+" if delimiter == WHITESPACE else "*"}"|[^"{mark}]*)'
        if intricate := quotes and not texts.str.contains(f"^{bare}(?:{mark}{bare})*$").all():
            lenient, final = self._request.lenient, final and not self._request.growing
            records, faults, self._held = join_quoted(lines, first, delimiter, width, lenient, final)
            numbers = np.array(list(records), np.int64)
            texts = pl.Series(list(records.values()), dtype=pl.String)
        self._next_number += len(lines) - len(self._held)
        damaged = texts.str.contains_any(list(DAMAGES))
        faults |= {int(numbers[row]): str(damage_in(texts[row])) for row in damaged.arg_true()}
        if not (keep := self._are_rows(texts, len(current.names)) | damaged.to_numpy()).any():
            return []
        if not keep.all():
            texts, numbers = texts.filter(pl.Series(keep)), numbers[keep]
        if intricate:
            rows = [split_line(text, delimiter) or [""] for text in texts]
            flat, lengths = pl.Series(list(chain(*rows)), dtype=pl.String), np.array(list(map(len, rows)))
        else:
            plain = texts.str.replace_all('"', "", literal=True) if quotes else texts
            lists = plain.str.extract_all(r"\S+") if delimiter == WHITESPACE else plain.str.split(delimiter)
            flat, lengths = lists.explode(), lists.list.len().to_numpy().astype(np.int64)
        flat = self._squarer.squared(flat, lengths, numbers, faults)
        # In a text table of one column, "" is how a missing value is written.
        may_be_blank = len(current.names) > 1 or delimiter == WORKBOOK
        blank = texts.str.contains(rf'^[\s"{mark}]*$').to_numpy() & may_be_blank
        blank &= ~np.isin(numbers, list(faults)) if faults else True
        cells = Cells(current.names, heading.named, numbers, self._unit, blank, [flat], delimiter, faults)
        return [cells if cells.names is heading.names else as_first(cells, heading.names)]

    def _are_rows(self, texts: pl.Series, width: int) -> Array:
        """False for blank lines and comments."""
        keep = ~texts.str.contains(r"^[^\S\t]*$" if self._delimiter == "\t" else r"^\s*$").to_numpy()
        if width == 1 and (~keep[:-1] & keep[1:]).any():
            self._notes.once("blank lines are not frames; if they stand for missing values, write NaN there")
        for row in texts.str.contains(rf"^\s*[{COMMENT_STARTS}]").arg_true():
            keep[row] = not is_comment(texts[row], self._delimiter)
        return keep
