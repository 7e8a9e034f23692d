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
from scusum.io.tables.body import Row
from scusum.io.tables.cells import TextCells
from scusum.io.tables.heading import HEAD_ROWS, Heading, HeadingFinder
from scusum.io.tables.spellings import Kind

BLOCK_CELLS = 200_000
_MAX_PADDING = 20_000_000  # cells added to the short rows of one block


def flatten(rows: Sequence[Sequence[str]]) -> tuple[pl.Series, Array]:
    """All cells in one series, and the length of each row."""
    return pl.Series(list(chain.from_iterable(rows)), dtype=pl.String), np.array(
        list(map(len, rows)), np.int64
    )


def squared(
    flat: pl.Series,
    lengths: Array,
    numbers: Array,
    width: int,
    delimiter: str | None,
    notes: Notes,
    unit: str,
) -> pl.Series:
    """The cells with exactly `width` in each row: short rows are padded, and empty extra cells dropped."""
    if (lengths == width).all():
        return flat

    def misfit(row: int, remedy: str) -> InputError:
        return InputError(
            f"{notes.source}, {unit} {numbers[row]}: has {lengths[row]} fields, "
            f"where the table has {width}; {remedy}"
        )

    starts = np.cumsum(lengths) - lengths
    filled = np.flatnonzero((flat.str.strip_chars() != "").to_numpy())
    owners = np.searchsorted(starts, filled, side="right") - 1
    beyond = filled - starts[owners] >= width
    if beyond.any():
        raise misfit(
            owners[beyond.argmax()], "quote cells that contain the delimiter, or set delimiter= or header="
        )
    short = np.intersect1d(np.flatnonzero(lengths < width), owners)
    if len(short) and delimiter == WHITESPACE:
        raise misfit(short[0], "between spaces there is no telling which is absent, so write NaN for it")
    if len(lengths) * width - len(flat) > _MAX_PADDING:
        raise misfit(int(lengths.argmin()), "most rows are far too short, so set delimiter= or header=")
    if len(short) and delimiter is not None:
        notes.once(
            "short rows",
            f"rows with too few fields, first at {unit} {numbers[short[0]]}, have their last values missing",
        )
    places = np.arange(width)
    padded = pl.concat([flat, pl.Series([""])])
    return padded.gather(np.where(places < lengths[:, None], starts[:, None] + places, len(flat)).ravel())


def row_blocks(
    rows: Iterable[Row], request: Request, notes: Notes, delimiter: str | None, unit: str
) -> Iterator[TextCells]:
    """The blocks of a table that comes as rows of cells, titles and header included."""
    if request.options.transpose:
        rows, unit = _transposed(rows, notes, delimiter, unit), "column"
    rows = iter(rows)
    head = list(islice(rows, HEAD_ROWS))
    width = max((len(row.cells) for row in head), default=0)
    check_width(width, notes.source)
    # A workbook does not store the empty cells at the end of a row.
    padded = [Row(row.number, row.cells + [""] * (width - len(row.cells)), row.comment) for row in head]
    heading = HeadingFinder(padded, request, notes.source, unit).find()
    heading.accept(notes)
    body = (row for row in chain(head, rows) if row.number >= heading.first and not row.comment)
    while block := list(islice(body, max(BLOCK_CELLS // width, 20))):
        yield _block(block, heading, delimiter, notes, unit)


def _block(rows: list[Row], heading: Heading, delimiter: str | None, notes: Notes, unit: str) -> TextCells:
    numbers = np.array([row.number for row in rows])
    flat = squared(*flatten([row.cells for row in rows]), numbers, len(heading.names), None, notes, unit)
    blank = np.array([not any(map(str.strip, row.cells)) for row in rows])
    return TextCells(heading.names, heading.named, numbers, unit, blank, flat, delimiter)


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
