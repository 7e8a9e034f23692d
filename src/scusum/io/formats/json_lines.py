"""JSON lines: an object or an array on each line."""

from collections.abc import Iterator
from pathlib import Path

from scusum.data.names import folded, is_column_number
from scusum.data.notes import Notes
from scusum.errors import InputError
from scusum.io.formats.text import line_blocks
from scusum.io.options import listed
from scusum.io.request import Request, Stream
from scusum.io.tables.assembly import table_stream
from scusum.io.tables.cells import Cells
from scusum.io.tables.records import RecordParser


def streams(path: Path, request: Request) -> Iterator[Stream]:
    if request.options.transpose:
        raise InputError(f"{path}: transpose=true is for text tables, workbooks and arrays")
    notes = Notes(str(path))
    keys = _keys_through_needed(path, request, notes)

    def blocks() -> Iterator[Cells]:
        parser = RecordParser(notes, keys)
        for lines in line_blocks(path, request, notes):
            if (cells := parser.feed(lines, final=False)) is not None:
                yield cells

    yield table_stream(blocks, str(path), request, notes)


def _keys_through_needed(path: Path, request: Request, notes: Notes) -> list[str]:
    """The file's keys, as far as it takes to meet those asked for: a sensor may come on late."""
    names = listed(request.options.columns) or request.wanted or []
    needed = {folded(name) for name in names if not is_column_number(name)}
    keys: dict[str, None] = {}
    parser = RecordParser(notes)
    for lines in line_blocks(path, request, notes) if needed else []:
        keys.update(dict.fromkeys(parser.keys_in(lines)))
        if not keys or needed <= set(map(folded, keys)):
            break
    return list(keys)
