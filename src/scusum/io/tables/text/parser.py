"""From the bytes of a text table or of JSON to blocks of cells, for files and pipes alike."""

from collections.abc import Iterator
from itertools import islice

from scusum.data.notes import Notes
from scusum.errors import InputError
from scusum.io.limits import MAX_LINES_BEFORE_DATA
from scusum.io.request import Request
from scusum.io.tables.cells import Cells
from scusum.io.tables.text.decoding import LineDecoder
from scusum.io.tables.text.delimited import DelimitedParser
from scusum.io.tables.text.dialect import is_comment
from scusum.io.tables.text.documents import JsonParser
from scusum.io.tables.text.records import RecordParser, is_json

_FIRST_LINES = 10


class TextParser:
    """Tells JSON from a delimited table by the first line with any content.

    Args:
        request: the settings.
        notes: the table's notes.
        live: whether to give out each row as soon as it has come.
        records: the parser, where the table is known to be JSON lines.
    """

    def __init__(
        self, request: Request, notes: Notes, live: bool, records: RecordParser | None = None
    ) -> None:
        self._request, self._notes, self._live = request, notes, live
        self._decoder = LineDecoder(request.options.encoding, notes)
        self._parser: DelimitedParser | RecordParser | JsonParser | None = records
        self._held: list[str] = []
        self._first_lines: list[str] = []
        self._has_data = False

    def feed(self, data: bytes, final: bool, cut_short: bool = False) -> Iterator[Cells]:
        """The block of rows that `data` completes, if any. `cut_short` says that the last line may not be whole."""
        lines = self._decoder.feed(data, final, cut_short or self._request.growing)
        if not self._has_data:
            if len(self._held) > MAX_LINES_BEFORE_DATA and not isinstance(self._parser, JsonParser):
                raise InputError(
                    f"{self._notes.source}: has no data in its first {MAX_LINES_BEFORE_DATA:,} lines"
                )
            self._held += lines
            if parser := self._better_parser(lines):
                self._parser, lines = parser, self._held
        for cells in self._parser.feed(lines, final) if self._parser and (lines or final) else ():
            self._has_data, self._held = True, []
            yield cells

    def _better_parser(self, lines: list[str]) -> DelimitedParser | JsonParser | RecordParser | None:
        content = (line for line in lines if line.strip() and not is_comment(line, None))
        new = list(islice(content, _FIRST_LINES - len(self._first_lines)))
        self._first_lines += new
        if not new or isinstance(self._parser, RecordParser | JsonParser):
            return None
        # A feed may open with a greeting, or in the middle of a line.
        later = self._request.lenient and any(line.startswith('{"') for line in self._first_lines)
        if self._request.delimiter is None and is_json(self._first_lines[0]):
            return JsonParser(self._request, self._notes, self._live)
        if self._request.delimiter is None and later:
            return RecordParser(self._notes, self._request.lenient)
        return None if self._parser else DelimitedParser(self._request, self._notes, self._live)
