"""Rows of cells of any length, as a block of one width."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile, zip_longest

import numpy as np
import polars as pl

from scusum.data.notes import Notes
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.limits import check_width
from scusum.io.request import WHITESPACE, Request
from scusum.io.tables.cells import BLOCK_CELLS, Faults, TextCells
from scusum.io.tables.header.body import Row
from scusum.io.tables.header.heading import HEAD_ROWS, MAX_HEAD_ROWS, Heading, HeadingFinder
from scusum.io.tables.spellings import Kind, is_value

_MAX_PADDING = 20_000_000  # cells added to the short rows of one block


def flatten(rows: Sequence[Sequence[str]]) -> tuple[pl.Series, Array]:
    """All cells in one series, and the length of each row."""
    return pl.Series(list(chain.from_iterable(rows)), dtype=pl.String), np.array(
        list(map(len, rows)), np.int64
    )


class Squarer:
    """Gives the rows of one table one width: short rows are padded, and extra cells dropped.

    Args:
        heading: the table's.
        delimiter: that of a text table, or None where the format leaves out empty cells at a row's end.
        lenient: whether a lone short row is a fault. On a live feed it is most likely a line that was cut.
        notes: the table's notes.
    """

    def __init__(self, heading: Heading, delimiter: str | None, lenient: bool, notes: Notes) -> None:
        self._width, self._used_width = len(heading.names), heading.used_width
        self._delimiter, self._lenient, self._notes = delimiter, lenient, notes
        self._last_length = self._width

    def squared(
        self, flat: pl.Series, lengths: Array, numbers: Array, unit: str, faults: Faults
    ) -> pl.Series:
        """The n·width cells of n rows with these lengths and numbers. Those that do not fit join `faults`."""
        width, before = self._width, np.append(self._last_length, lengths[:-1])
        self._last_length = int(lengths[-1])
        if (lengths == width).all():
            return flat

        def refuse(rows: Array, remedy: str) -> None:
            for row in rows:
                text = f": has {lengths[row]} fields, where the table has {width}; {remedy}"
                faults.setdefault(int(numbers[row]), text)

        if len(lengths) * width - len(flat) > _MAX_PADDING:
            raise InputError(
                f"{self._notes.source}, {unit} {numbers[lengths.argmin()]}: most rows are far shorter than the "
                f"table's {width} fields; set delimiter= or header="
            )
        starts = np.cumsum(lengths) - lengths
        filled = np.flatnonzero((flat.str.strip_chars() != "").to_numpy())
        owners = np.searchsorted(starts, filled, side="right") - 1
        too_long = np.unique(owners[filled - starts[owners] >= width])
        refuse(
            too_long, "quote cells that contain the delimiter, or set delimiter=, header= or bad_rows=missing"
        )
        short = np.intersect1d(np.flatnonzero(lengths < self._used_width), owners)
        if self._delimiter == WHITESPACE:
            refuse(short, "between spaces there is no telling which is absent, so write NaN for it")
        elif self._delimiter is not None:
            lone = (lengths[short] != before[short]) & self._lenient
            refuse(short[lone], "it may have been cut")
            # Words below the last whole row are rather a legend, which has a note of its own.
            last = np.flatnonzero((lengths >= self._used_width) & (lengths <= width)).max(initial=0)
            rows = (
                r for r in short[~lone] if r <= last or any(map(is_value, flat.slice(starts[r], lengths[r])))
            )
            for number in islice((numbers[row] for row in rows if numbers[row] not in faults), 1):
                self._notes.once(
                    "short rows",
                    f"rows with too few fields, first at {unit} {number}, have their last values missing",
                )
        places = np.arange(width)
        padded = pl.concat([flat, pl.Series([""])])
        return padded.gather(np.where(places < lengths[:, None], starts[:, None] + places, len(flat)).ravel())


def row_blocks(
    rows: Iterable[Row], request: Request, notes: Notes, delimiter: str | None, unit: str
) -> Iterator[TextCells]:
    """The blocks of a table that comes as rows of cells, titles and header included.

    Without a `delimiter` it is a workbook, whose text cells end in a space.
    """
    if request.options.transpose:
        rows, unit = _transposed(rows, notes, delimiter, unit), "column"
    rows, head = iter(rows), list[Row]()
    for most in (HEAD_ROWS, MAX_HEAD_ROWS):
        head += islice(rows, most - len(head))
        width = max((len(row.cells) for row in head), default=0)
        check_width(width, notes.source)
        # A workbook does not store the empty cells at the end of a row.
        padded = [Row(row.number, row.cells + [""] * (width - len(row.cells)), row.comment) for row in head]
        finder = HeadingFinder(padded, request, notes.source, unit)
        if len(head) < most or not finder.body.may_be_settings():
            break
    heading = finder.find()
    heading.accept(notes, unit, request.options.header is not None)
    squarer = Squarer(heading, None, request.lenient, notes)
    body = (row for row in chain(head, rows) if row.number >= heading.first and not row.comment)
    while block := list(islice(body, max(BLOCK_CELLS // width, 20))):
        numbers, faults = np.array([row.number for row in block]), Faults()
        flat = squarer.squared(*flatten([row.cells for row in block]), numbers, unit, faults)
        blank = np.array([not any(map(str.strip, row.cells)) for row in block])
        yield TextCells(
            heading.names,
            heading.named,
            numbers,
            unit,
            blank,
            flat,
            delimiter,
            delimiter is None,
            faults=faults,
        )


def _transposed(rows: Iterable[Row], notes: Notes, delimiter: str | None, unit: str) -> list[Row]:
    table = [row for row in rows if not row.comment and row.filled]
    longest = max((len(row.cells) for row in table), default=0)
    titles = list(takewhile(lambda row: row.kinds[0] is Kind.TEXT and 2 * len(row.cells) < longest, table))
    if titles:
        notes.once("titles", f"skipped the title in {unit} {titles[0].number}")
        table = table[len(titles) :]
    for row in table if delimiter is not None else []:
        if len(row.cells) != longest:
            raise InputError(
                f"{notes.source}, {unit} {row.number}: has {len(row.cells)} fields, where others have "
                f"{longest}; with transpose=true each row is a channel, and needs a field for every frame"
            )
    columns = zip_longest(*(row.cells for row in table), fillvalue="")
    return [Row(number, list(cells)) for number, cells in enumerate(columns, 1)]
