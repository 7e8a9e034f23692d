"""From bytes to lines, in whatever pieces the bytes arrive."""

import codecs
import re

from scusum.data.notes import Notes
from scusum.errors import InputError
from scusum.io.limits import MAX_LINE_LENGTH

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]


class LineDecoder:
    """Decodes, and ends lines at LF, CRLF or CR. A line is given out as soon as its end has arrived."""

    def __init__(self, encoding: str | None, notes: Notes) -> None:
        self._encoding, self._notes = encoding, notes
        self._decoder: codecs.IncrementalDecoder | None = None
        self._may_be_legacy = False
        self._start = b""
        self._unfinished: list[str] = []
        self._unfinished_length = 0
        self._after_return = False
        self._lines = 0

    def feed(self, data: bytes, final: bool) -> list[str]:
        text = self._decode(data, final)
        if text:
            skip = self._after_return and text[0] == "\n"
            self._after_return = text[-1] == "\r"
            text = text[skip:]
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if not text.isascii():
            text = text.replace("\ufeff", "")  # joined files have a byte-order mark each
        *lines, rest = text.split("\n")
        self._unfinished_length += len(lines[0] if lines else rest)
        if self._unfinished_length > MAX_LINE_LENGTH:
            raise InputError(
                f"{self._notes.source}, line {self._lines + 1}: is longer than the limit of "
                f"{MAX_LINE_LENGTH:,} characters"
            )
        if lines:
            lines[0] = "".join([*self._unfinished, lines[0]])
            self._unfinished, self._unfinished_length = [], len(rest)
        self._unfinished.append(rest)
        # DOS ends a file with Ctrl-Z, and a logger that loses power leaves zeros.
        if final and (last := "".join(self._unfinished).rstrip("\0\x1a")):
            lines.append(last)
        if "\0" in text or (lines and "\0" in lines[0]):
            self._refuse_zeros(lines)
        self._lines += len(lines)
        return lines

    def _decode(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            data = self._start = self._start + data
            if len(data) < 4 and not final and not (data.endswith((b"\n", b"\r")) and b"\0" not in data):
                return ""
            encoding = self._encoding or _marked_encoding(data)
            self._may_be_legacy = encoding is None
            self._encoding = encoding or "utf-8"
            self._decoder = codecs.getincrementaldecoder(self._encoding)()
        pending = self._decoder.getstate()[0]
        try:
            return self._decoder.decode(data, final)
        except UnicodeError as error:
            data = pending + data
            if not self._may_be_legacy or b"\0" in data.rstrip(b"\0"):
                line = self._lines + 1 + data.count(b"\n", 0, getattr(error, "start", 0))
                raise InputError(
                    f"{self._notes.source}, line {line}: is not {self._encoding} text; set encoding= if it "
                    "is text of another kind, or give the file the suffix of its format"
                ) from error
        self._may_be_legacy = False
        self._encoding = _guess_code_page(data)
        self._notes.once(
            "encoding",
            f"is not valid UTF-8, and was read as {self._encoding}; if names look wrong, set encoding=",
        )
        self._decoder = codecs.getincrementaldecoder(self._encoding)("replace")
        return self._decoder.decode(data, final)

    def _refuse_zeros(self, lines: list[str]) -> None:
        for number, line in enumerate(lines, self._lines + 1):
            if "\0" in line:
                raise InputError(
                    f"{self._notes.source}, line {number}: holds zero bytes, so it is damaged or not a text "
                    "table; set encoding=, or give the file the suffix of its format"
                )


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:2000:2], start[1:2000:2]
    if 2 * odd.count(0) > len(odd) and 4 * even.count(0) < len(even):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and 4 * odd.count(0) < len(odd):
        return "utf-16-be"
    return None


def _guess_code_page(data: bytes) -> str:
    foreign = b"\n".join([line[:2000] for line in data.splitlines() if not line.isascii()][:200])
    text = foreign.decode(errors="replace")
    broken = text.count("\ufffd")
    if len(re.findall("[^\0-\x7f\ufffd]", text)) >= max(2 * broken - 1, 1):
        return "utf-8"  # with a stray byte
    # A lone ° or ü is too little for statistics, and is nearly always Western European.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", foreign):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(foreign, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
