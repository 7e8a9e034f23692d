"""From the bytes of a text table or of JSON to blocks of cells, for files and pipes alike."""

from collections.abc import Iterator
from itertools import islice

from scusum.io.limits import MAX_LINES_BEFORE_DATA
from scusum.io.request import Request
from scusum.io.tables.cells import Cells
from scusum.io.tables.text.decoding import LineDecoder
from scusum.io.tables.text.delimited import DelimitedParser
from scusum.io.tables.text.dialect import has_content
from scusum.io.tables.text.documents import document_cells, is_json_lines
from scusum.io.tables.text.records import RecordParser, is_json

_FIRST_LINES = 10


class TextParser:
    """Tells a delimited table, JSON lines and a JSON document apart by the first lines with any content.

    Args:
        request: the settings.
        live: whether to give out each row as soon as it has come.
        records: the parser, where the table is known to be JSON lines.
    """

    def __init__(self, request: Request, live: bool, records: RecordParser | None = None) -> None:
        self._request, self._live, self._decoder = request, live, LineDecoder(request)
        self._parser: DelimitedParser | RecordParser | None = records
        self._held, self._first, self._has_data, self._is_document = list[str](), list[str](), False, False

    def feed(self, data: bytes, final: bool, cut_short: bool = False) -> Iterator[Cells]:
        """The block of rows that `data` completes, if any. `cut_short` says that the last line may not be whole."""
        lines = self._decoder.feed(data, final, cut_short or self._request.growing)
        if not self._has_data:
            if len(self._held) > MAX_LINES_BEFORE_DATA and not self._is_document:
                raise self._request.notes.error(f"has no data in its first {MAX_LINES_BEFORE_DATA:,} lines")
            self._held += lines
            self._first += (new := list(islice(filter(has_content, lines), _FIRST_LINES - len(self._first))))
            if new and not isinstance(self._parser, RecordParser) and (parser := self._better_parser()):
                self._parser, lines = parser, self._held
        if self._is_document and final:
            yield from document_cells(self._held, self._request)
        for cells in self._parser.feed(lines, final) if self._parser and (lines or final) else ():
            self._has_data, self._held = True, []
            yield cells

    def _better_parser(self) -> DelimitedParser | RecordParser | None:
        request, first = self._request, [line.strip() for line in self._first]
        if request.delimiter is None and is_json(first[0]):
            self._is_document = not is_json_lines(first, live := self._live or request.growing)
            if self._is_document and live and len(first) > 2:
                request.notes.once("is a JSON document, which is read at its end; a feed needs JSON lines")
            return None if self._is_document else RecordParser(request)
        # A feed may open with a greeting, or in the middle of a line.
        if request.delimiter is None and request.lenient and any(line.startswith('{"') for line in first):
            return RecordParser(request)
        return None if self._parser else DelimitedParser(request, self._live)
