"""Delimited text tables."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from scusum.data.notes import Notes
from scusum.io.request import Request, Stream
from scusum.io.tables.assembly import table_stream
from scusum.io.tables.cells import Cells
from scusum.io.tables.decoding import LineDecoder
from scusum.io.tables.delimited import DelimitedParser
from scusum.io.tables.text import TextParser

BLOCK_BYTES = 2 * 2**20


def streams(path: Path, request: Request) -> Iterator[Stream]:
    notes = Notes(str(path))

    def blocks() -> Iterator[Cells]:
        if request.options.transpose:
            lines = list(chain.from_iterable(line_blocks(path, request, notes)))
            yield from DelimitedParser(request, notes, live=False).transposed(lines)
            return
        parser = TextParser(request, notes, live=False)
        for data, final in _pieces(path):
            if (cells := parser.feed(data, final)) is not None:
                yield cells

    yield table_stream(blocks, str(path), request, notes, rereadable=path.is_file())


def line_blocks(path: Path, request: Request, notes: Notes) -> Iterator[list[str]]:
    decoder = LineDecoder(request.options.encoding, notes)
    return (decoder.feed(data, final) for data, final in _pieces(path))


def _pieces(path: Path) -> Iterator[tuple[bytes, bool]]:
    """A file's bytes in pieces, and whether each is the last."""
    with path.open("rb") as file:
        while len(data := file.read(BLOCK_BYTES)) == BLOCK_BYTES:
            yield data, False
        yield data, True
