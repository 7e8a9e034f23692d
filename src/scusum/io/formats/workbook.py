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
from scusum.io.tables.header.body import Row
from scusum.io.tables.spellings import Kind, kind_of
from scusum.io.tables.table import table_stream
from scusum.io.tables.text.rows import row_blocks

_MAX_ROWS = 1_048_576  # Excel's own limit
_BATCH_ROWS = 1000
_MERGED = re.compile(rb'mergeCell [^>]{0,50}ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')
_SCAN_BYTES, _OVERLAP_BYTES = 2**20, 200


def streams(path: Path, request: Request) -> Iterator[Stream]:
    """The one recording of a sheet."""
    notes = Notes(str(path))
    yield table_stream(
        lambda: row_blocks(_rows(path, request, notes), request, notes, None, "row"),
        str(path),
        request,
        notes,
    )


def _rows(path: Path, request: Request, notes: Notes) -> Iterator[Row]:
    # openpyxl warns about styles and extensions, which do not concern the values.
    with blamed_on(path, "a workbook"), warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(path) as archive:
            check_unpacked(sum(member.file_size for member in archive.infolist()), str(path))
        book = openpyxl.load_workbook(path, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        with blamed_on(path, "a workbook"), warnings.catch_warnings(action="ignore"):
            sheet = _sheet(book, request.options.sheet, notes)
            rows = enumerate(islice(sheet.iter_rows(values_only=True), _MAX_ROWS), 1)
            merged, spanning = _merged_downwards(sheet), dict[int, tuple[str, int]]()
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


def _merged_downwards(sheet: Any) -> dict[int, dict[int, int]]:
    """The last row of each cell that is merged over several, by its first row and its column."""
    # A sheet that is read in a stream does not tell of merged cells, which its XML lists at the very end.
    merged: dict[int, dict[int, int]] = {}
    with sheet._get_source() as xml:
        text = b""
        while data := xml.read(_SCAN_BYTES):
            text = text[-_OVERLAP_BYTES:] + data
            for column, first, last in _MERGED.findall(text):
                if int(last) > int(first):
                    merged.setdefault(int(first), {})[column_index_from_string(column.decode()) - 1] = int(
                        last
                    )
    return merged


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
        notes.once("sheet", f"read the sheet {filled[0].title!r}, and not {others}; sheet= chooses another")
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
