"""Excel workbooks: one sheet, read like a text table."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string

from scusum.data.names import folded
from scusum.data.notes import Notes, quoted
from scusum.errors import InputError
from scusum.io.formats.damage import blamed_on
from scusum.io.limits import check_unpacked
from scusum.io.request import Request, Stream
from scusum.io.tables.cells import WORKBOOK, Cells
from scusum.io.tables.header.body import Row
from scusum.io.tables.spellings import Kind, kind_of
from scusum.io.tables.table import table_stream
from scusum.io.tables.text.delimited import row_blocks

_MAX_ROWS = 1_048_576  # Excel's own limit
_BATCH_ROWS = 1000
_MERGED = re.compile(rb'mergeCell [^>]{0,50}ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')
# A formula that gave empty text is of the type "str".
_UNSAVED = re.compile(
    rb'<c r="([A-Z]{1,3})([0-9]+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_SCAN_BYTES, _OVERLAP_BYTES = 2**20, 10_000


def streams(path: Path, request: Request) -> Iterator[Stream]:
    """The one recording of a sheet."""
    yield _stream(path, request)


def _stream(path: Path, request: Request) -> Stream:
    request, formulas = request.of(str(path)), list[str]()

    def blocks() -> Iterator[Cells]:
        return row_blocks(_rows(path, request, formulas), request, WORKBOOK, "row")

    try:
        yield from table_stream(blocks, request)
    except InputError as error:
        if formulas and re.search("no (rows|column) of", str(error)):
            raise InputError(f"{path}: {_unsaved(formulas)}") from error
        raise


def _unsaved(formulas: list[str]) -> str:
    return (
        f"has formulas with no saved value, first in {', '.join(formulas[:5])}; open the workbook in a "
        "spreadsheet program and save it, which computes them"
    )


def _rows(path: Path, request: Request, formulas: list[str]) -> Iterator[Row]:
    """The sheet's rows. `formulas` is filled with cells that have no saved value."""
    # openpyxl warns about styles and extensions, which do not concern the values.
    with blamed_on(path, "a workbook"), warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(path) as archive:
            check_unpacked(sum(member.file_size for member in archive.infolist()), str(path))
        book = openpyxl.load_workbook(path, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        with blamed_on(path, "a workbook"), warnings.catch_warnings(action="ignore"):
            sheet = _sheet(book, request.options.sheet, request.notes)
            request.decided("sheet", sheet.title, "the first visible one with numbers")
            rows = enumerate(islice(sheet.iter_rows(values_only=True), _MAX_ROWS), 1)
            (merged, unsaved), spanning = _scan(sheet), dict[int, tuple[str, int]]()
        formulas[:] = unsaved.values()
        if formulas:
            request.notes.once(f"{_unsaved(formulas)}. They count as missing")
        while True:
            with blamed_on(path, "a workbook"), warnings.catch_warnings(action="ignore"):
                batch = list(islice(rows, _BATCH_ROWS))
            if not batch:
                return
            for number, values in batch:
                cells = [_text(value) for value in values]
                spanning = {place: span for place, span in spanning.items() if span[1] >= number}
                for place, (text, _) in spanning.items():
                    cells += [""] * (place + 1 - len(cells))
                    cells[place] = text
                for place, last in merged.get(number, {}).items():
                    spanning[place] = "".join(cells[place : place + 1]), last
                yield Row(
                    number, cells, comment=bool(cells) and cells[0].startswith("# ") and not any(cells[1:])
                )


def _scan(sheet: Any) -> tuple[dict[int, dict[int, int]], dict[int, str]]:
    """What a sheet that is read in a stream does not tell.

    Returns:
        The last row of each cell that is merged over several, by its first row and its column; and for each
        column, its first cell with a formula whose value was never saved.
    """
    merged, unsaved, text = dict[int, dict[int, int]](), dict[int, str](), b""
    with sheet._get_source() as xml:
        while data := xml.read(_SCAN_BYTES):
            text = text[-_OVERLAP_BYTES:] + data
            for column, first, last in _MERGED.findall(text):
                if int(last) > int(first):
                    merged.setdefault(int(first), {})[_place(column)] = int(last)
            for column, row in _UNSAVED.findall(text) if b"<f" in text else ():
                unsaved.setdefault(_place(column), (column + row).decode())
    return merged, unsaved


def _place(letters: bytes) -> int:
    return int(column_index_from_string(letters.decode())) - 1


def _sheet(book: Any, name: str | None, notes: Notes) -> Any:
    """The sheet that was asked for, or else the first visible one with numbers in it."""
    sheets = book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers declare a size that cuts the data short
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        for sheet in sheets:
            if folded(sheet.title) == folded(str(name)):
                return sheet
        raise InputError(f"{notes.source}: has no sheet {name!r}; its sheets are {quoted(titles, 20)}")
    if len(sheets) == 1:
        return sheets[0]
    filled = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_numbers(sheet)] or sheets
    if len(filled) > 1:
        others = quoted([sheet.title for sheet in filled[1:]])
        notes.once(f"read the sheet {filled[0].title!r}, and not {others}; sheet= chooses another")
    return filled[0]


def _has_numbers(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), _BATCH_ROWS)
    return any(kind_of(_text(value)) is Kind.NUMBER for row in rows for value in row)


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, str) and value:
        return value + " "  # tells the text "1.444", which follows the file's decimal mark, from the number
    return "" if value is None else str(value)
