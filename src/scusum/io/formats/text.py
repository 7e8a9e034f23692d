"""Delimited text tables, and JSON lines with an object or an array on each."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

from scusum.data.names import folded, is_column_number
from scusum.data.notes import Notes
from scusum.errors import InputError
from scusum.io.options import listed
from scusum.io.request import Request, Stream
from scusum.io.tables.cells import Cells
from scusum.io.tables.column_names import Hint, suggests
from scusum.io.tables.table import table_stream
from scusum.io.tables.text import TextParser
from scusum.io.tables.text.decoding import LineDecoder
from scusum.io.tables.text.delimited import DelimitedParser
from scusum.io.tables.text.records import RecordParser

BLOCK_BYTES = 2 * 2**20
JSON_SUFFIXES = (".jsonl", ".ndjson")

Pieces = Callable[
    [], Iterator[bytes]
]  # each call gives a file's bytes from their start, in pieces of any size


def streams(path: Path, request: Request) -> Iterator[Stream]:
    """The one recording of a text file or named pipe."""

    def pieces() -> Iterator[bytes]:
        with path.open("rb") as file:
            while data := file.read(BLOCK_BYTES):
                yield data

    yield text_stream(pieces, str(path), path.suffix, replace(request, pipe=not path.is_file()))


def text_stream(pieces: Pieces, source: str, suffix: str, request: Request) -> Stream:
    """The chunks of a text table, wherever its bytes come from."""
    notes, is_json = Notes(source), suffix.lower() in JSON_SUFFIXES
    if suffix.lower() == ".json":  # a document need not end its last line
        request = replace(request, growing=False)
    if (is_json or suffix.lower() == ".json") and request.options.transpose:
        raise InputError(f"{source}: transpose=true is for text tables, workbooks and arrays")

    def line_blocks() -> Iterator[list[str]]:
        decoder = LineDecoder(request.options.encoding, notes)
        yield from (decoder.feed(data, final=False) for data in pieces())
        yield decoder.feed(b"", final=True, growing=request.growing)

    def blocks() -> Iterator[Cells]:
        if request.options.transpose:
            lines = list(chain.from_iterable(line_blocks()))
            yield from DelimitedParser(request, notes, live=False).transposed(lines)
            return
        records = RecordParser(notes, request.lenient, keys) if is_json else None
        parser, remaining = TextParser(request, notes, live=False, records=records), pieces()
        while True:
            try:
                data = next(remaining, None)
            except InputError:  # a packed file that is cut short: its whole rows still count
                yield from parser.feed(b"", final=True, cut_short=True)
                raise
            yield from parser.feed(data or b"", final=data is None)
            if data is None:
                return

    keys = _keys_through_needed(line_blocks(), request, notes) if is_json and not request.pipe else []
    return table_stream(blocks, source, request, notes)


def _keys_through_needed(line_blocks: Iterator[list[str]], request: Request, notes: Notes) -> list[str]:
    """The file's keys, as far as it takes to meet those asked for: a sensor may come on late."""
    names = listed(request.options.columns) or request.wanted or []
    needed = {folded(name) for name in names if not is_column_number(name)}
    keys: dict[str, None] = {}
    parser = RecordParser(notes, lenient=True)
    for lines in line_blocks if needed else []:
        keys.update(dict.fromkeys(parser.keys_in(lines)))
        # In a long table the names that are asked for are values, and no key will ever meet them.
        if not keys or needed <= set(map(folded, keys)) or _may_be_long(keys, needed):
            break
    return list(keys)


def _may_be_long(keys: dict[str, None], needed: set[str]) -> bool:
    return needed.isdisjoint(map(folded, keys)) and any(suggests(key, Hint.TAG) for key in keys)
