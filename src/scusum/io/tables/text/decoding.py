"""From bytes to lines, in whatever pieces the bytes arrive."""

import codecs
import re

from scusum.io.limits import MAX_LINE_LENGTH
from scusum.io.request import Request
from scusum.io.signatures import refuse_binary

_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")  # UTF-32's mark starts with that of UTF-16
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]

# Damage stays in its line, as one of Unicode's non-characters, so that the lines around it can be read.
_UNDECODED, _TOO_LONG = "\uffff", "\ufffe"
DAMAGES = {
    _TOO_LONG: f": is longer than the limit of {MAX_LINE_LENGTH:,} characters",
    "\0": ": holds zero bytes; it is damaged, or needs encoding=",
    _UNDECODED: ": holds bytes that are not text; it is damaged, or needs encoding=",
}
_MARKING = "scusum-mark"
codecs.register_error(_MARKING, lambda error: (_UNDECODED, error.end))  # type: ignore[attr-defined]


def damage_in(line: str) -> str | None:
    """What is wrong with a line that `LineDecoder` gave, as the end of a message. None for a sound one."""
    return next((text for mark, text in DAMAGES.items() if mark in line), None)


class LineDecoder:
    """Decodes, and ends lines at LF, CRLF or CR. A line is given out as soon as its end has arrived."""

    def __init__(self, request: Request) -> None:
        self._request, self._notes = request, request.notes
        self._decoder: codecs.IncrementalDecoder | None = None
        self._start, self._unfinished, self._unfinished_length = b"", list[str](), 0
        self._after_return = self._skipping = False

    def feed(self, data: bytes, final: bool, growing: bool = False) -> list[str]:
        """The lines that `data` completes. The last needs no line end, unless the input is still `growing`."""
        if text := self._decode(data, final):
            text, self._after_return = text[self._after_return and text[0] == "\n" :], text[-1] == "\r"
        # Joined files have a byte-order mark each.
        lines = self._lines(text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", ""))
        # DOS ends a file with Ctrl-Z, and a logger that loses power leaves zeros.
        if (last := "".join(self._unfinished).rstrip("\0\x1a") if final else "") and growing:
            self._notes.once("its last line has no line end yet, and is not read until it has")
        return [*lines, last] if last and not growing else lines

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
        self._unfinished += [rest] if rest else []
        return lines

    def _decode(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            data = self._start = self._start + data
            if len(data) < 4 and not final and not (data.endswith((b"\n", b"\r")) and b"\0" not in data):
                return ""
            encoding = self._request.options.encoding or _marked_encoding(data)
            refuse_binary(data, self._notes.source, may_hold_zeros=encoding is not None)
            name, errors = encoding or "utf-8", _MARKING if encoding else "strict"
            self._request.decided("encoding", name, "its first bytes show it" if encoding else "the default")
            self._decoder = codecs.getincrementaldecoder(name)(errors)
        pending = self._decoder.getstate()[0]
        try:
            text = self._decoder.decode(data, final)
        except UnicodeError:
            encoding = _guess_code_page(pending + data)
            text = f"is not valid UTF-8, and was read as {encoding}"
            self._notes.once(f"{text}; if names look wrong, set encoding=")
            self._request.decided("encoding", encoding, "a guess, as it is not UTF-8")
            self._decoder = codecs.getincrementaldecoder(encoding)("replace")
            return self._decoder.decode(pending + data, final)
        if self._decoder.errors == "strict" and not text.isascii():
            self._decoder.errors = "replace"  # it has proved to be UTF-8, which a stray byte does not change
        return text


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for encoding in _MARKED:
        if start.startswith("\ufeff".encode(encoding)):
            return encoding
    even, odd = start[:2000:2], start[1:2000:2]
    for encoding, zeros, letters in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * zeros.count(0) > len(zeros) and 4 * letters.count(0) < len(letters):
            return encoding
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
