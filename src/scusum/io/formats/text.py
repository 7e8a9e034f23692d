"""Delimited text tables, and JSON lines with an object or an array on each."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

from scusum.data.names import folded, is_column_number
from scusum.errors import InputError
from scusum.io.options import listed
from scusum.io.request import Request, Stream
from scusum.io.tables.cells import Cells
from scusum.io.tables.column_names import Hint, suggests
from scusum.io.tables.table import table_stream
from scusum.io.tables.text.decoding import LineDecoder
from scusum.io.tables.text.delimited import transposed_blocks
from scusum.io.tables.text.parser import TextParser
from scusum.io.tables.text.records import RecordParser

BLOCK_BYTES = 2 * 2**20
JSON_SUFFIXES = (".jsonl", ".ndjson")

# Each call gives a file's bytes from their start, in pieces of any size.
Pieces = Callable[[], Iterator[bytes]]


def streams(path: Path, request: Request) -> Iterator[Stream]:
    """The one recording of a text file or named pipe."""

    def pieces() -> Iterator[bytes]:
        with path.open("rb") as file:
            while data := file.read(BLOCK_BYTES):
                yield data

    yield text_stream(pieces, str(path), path.suffix, replace(request, pipe=not path.is_file()))


def text_stream(pieces: Pieces, source: str, suffix: str, request: Request) -> Stream:
    """The chunks of a text table, wherever its bytes come from."""
    request, is_json = request.of(source), suffix.lower() in JSON_SUFFIXES
    if suffix.lower() == ".json":  # a document need not end its last line
        request = replace(request, growing=False)
    if (is_json or suffix.lower() == ".json") and request.options.transpose:
        raise InputError(f"{source}: transpose=true is for text tables, workbooks and arrays")

    def line_blocks() -> Iterator[list[str]]:
        decoder = LineDecoder(request)
        yield from (decoder.feed(data, final=False) for data in pieces())
        yield decoder.feed(b"", final=True, growing=request.growing)

    def blocks() -> Iterator[Cells]:
        if request.options.transpose:
            yield from transposed_blocks(list(chain.from_iterable(line_blocks())), request)
            return
        records = RecordParser(request, keys) if is_json else None
        parser, remaining = TextParser(request, live=False, records=records), pieces()
        while True:
            try:
                data = next(remaining, None)
            except InputError:  # a packed file that is cut short: its whole rows still count
                yield from parser.feed(b"", final=True, cut_short=True)
                raise
            yield from parser.feed(data or b"", final=data is None)
            if data is None:
                return

    keys = _keys_through_needed(line_blocks(), request) if is_json and not request.pipe else []
    return table_stream(blocks, request)


def _keys_through_needed(line_blocks: Iterator[list[str]], request: Request) -> list[str]:
    """The file's keys, as far as it takes to meet those asked for: a sensor may come on late."""
    names = listed(request.options.columns) or request.wanted or []
    needed = {folded(name) for name in names if not is_column_number(name)}
    keys: dict[str, None] = {}
    parser = RecordParser(request)
    for lines in line_blocks if needed else []:
        objects = (record for record in parser.decode(lines).values() if isinstance(record, dict))
        keys.update(dict.fromkeys(chain(*objects)))
        # In a long table the names that are asked for are values, and no key will ever meet them.
        if not keys or needed <= set(map(folded, keys)) or _may_be_long(keys, needed):
            break
    return list(keys)


def _may_be_long(keys: dict[str, None], needed: set[str]) -> bool:
    return needed.isdisjoint(map(folded, keys)) and any(suggests(key, Hint.TAG) for key in keys)
