"""From the bytes of a text table or of JSON lines to blocks of cells, for files and pipes alike."""

from scusum.data.notes import Notes
from scusum.io.request import Request
from scusum.io.tables.cells import Cells
from scusum.io.tables.decoding import LineDecoder
from scusum.io.tables.delimited import DelimitedParser
from scusum.io.tables.dialect import is_comment
from scusum.io.tables.records import RecordParser, is_json


class TextParser:
    """Tells JSON lines from a delimited table by the first line with any content."""

    def __init__(self, request: Request, notes: Notes, live: bool) -> None:
        self._request, self._notes, self._live = request, notes, live
        self._decoder = LineDecoder(request.options.encoding, notes)
        self._parser: DelimitedParser | RecordParser | None = None
        self._held: list[str] = []

    def feed(self, data: bytes, final: bool) -> Cells | None:
        """The rows that `data` completes, if any."""
        lines = self._decoder.feed(data, final)
        if self._parser is None:
            self._held += lines
            first = next((line for line in lines if line.strip() and not is_comment(line, None)), None)
            if first is None:
                return None
            lines, self._held = self._held, []
            delimited = self._request.delimiter is not None or not is_json(first)
            self._parser = (
                DelimitedParser(self._request, self._notes, self._live)
                if delimited
                else RecordParser(self._notes)
            )
        return self._parser.feed(lines, final) if lines or final else None
