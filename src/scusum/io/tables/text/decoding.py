"""From bytes to lines, in whatever pieces the bytes arrive."""

import codecs
import re

from scusum.data.notes import Notes
from scusum.io.limits import MAX_LINE_LENGTH
from scusum.io.signatures import refuse_binary

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]

# Damage stays in its line, as one of Unicode's non-characters, so that the lines around it can be read.
_UNDECODED, _TOO_LONG = "\uffff", "\ufffe"
DAMAGE_MARKS = ["\0", _UNDECODED, _TOO_LONG]
_MARKING = "scusum-mark"
codecs.register_error(_MARKING, lambda error: (_UNDECODED, error.end))  # type: ignore[attr-defined]


def damage_in(line: str) -> str | None:
    """What is wrong with a line that `LineDecoder` gave, as the end of a message. None for a sound one."""
    if _TOO_LONG in line:
        return f": is longer than the limit of {MAX_LINE_LENGTH:,} characters"
    if "\0" in line:
        return ": holds zero bytes; it is damaged, or needs encoding="
    return (
        ": holds bytes that are not text; it is damaged, or needs encoding=" if _UNDECODED in line else None
    )


class LineDecoder:
    """Decodes, and ends lines at LF, CRLF or CR. A line is given out as soon as its end has arrived.

    Args:
        encoding: the user's setting, or None to recognise it.
        notes: the table's notes.
    """

    def __init__(self, encoding: str | None, notes: Notes) -> None:
        self._encoding, self._notes = encoding, notes
        self._decoder: codecs.IncrementalDecoder | None = None
        self._start = b""
        self._unfinished: list[str] = []
        self._unfinished_length = 0
        self._after_return = self._skipping = False

    def feed(self, data: bytes, final: bool, growing: bool = False) -> list[str]:
        """The lines that `data` completes. The last needs no line end, unless the input is still `growing`."""
        text = self._decode(data, final)
        if text:
            skip = self._after_return and text[0] == "\n"
            self._after_return = text[-1] == "\r"
            text = text[skip:]
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if not text.isascii():
            text = text.replace("\ufeff", "")  # joined files have a byte-order mark each
        lines = self._lines(text)
        # DOS ends a file with Ctrl-Z, and a logger that loses power leaves zeros.
        if final and (last := "".join(self._unfinished).rstrip("\0\x1a")):
            if growing:
                self._notes.once(
                    "unfinished", "its last line has no line end yet, and is not read until it has"
                )
            else:
                lines.append(last)
        return lines

    def _lines(self, text: str) -> list[str]:
        if self._skipping:
            _, line_end, text = text.partition("\n")
            self._skipping = not line_end
        *lines, rest = text.split("\n")
        self._unfinished_length += len(lines[0] if lines else rest)
        too_long = self._unfinished_length > MAX_LINE_LENGTH
        if too_long and not lines:
            lines, rest, self._skipping = [""], "", True
        if lines:
            lines[0] = _TOO_LONG if too_long else "".join([*self._unfinished, lines[0]])
            self._unfinished, self._unfinished_length = [], len(rest)
        if rest:
            self._unfinished.append(rest)
        return lines

    def _decode(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            data = self._start = self._start + data
            if len(data) < 4 and not final and not (data.endswith((b"\n", b"\r")) and b"\0" not in data):
                return ""
            encoding = self._encoding or _marked_encoding(data)
            refuse_binary(data, self._notes.source, may_hold_zeros=encoding is not None)
            reason = "its first bytes show it" if encoding else "the default"
            self._notes.decided("encoding", encoding or "utf-8", reason, "encoding=", bool(self._encoding))
            self._decoder = codecs.getincrementaldecoder(encoding or "utf-8")(
                _MARKING if encoding else "strict"
            )
        pending = self._decoder.getstate()[0]
        try:
            text = self._decoder.decode(data, final)
        except UnicodeError:
            encoding = _guess_code_page(pending + data)
            self._notes.once(
                "encoding",
                f"is not valid UTF-8, and was read as {encoding}; if names look wrong, set encoding=",
            )
            self._notes.decided("encoding", encoding, "a guess, as it is not UTF-8", "encoding=")
            self._decoder = codecs.getincrementaldecoder(encoding)("replace")
            return self._decoder.decode(pending + data, final)
        if self._decoder.errors == "strict" and not text.isascii():
            self._decoder.errors = "replace"  # it has proved to be UTF-8, which a stray byte does not change
        return text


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
