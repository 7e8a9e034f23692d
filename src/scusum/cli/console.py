"""Standard output and standard error: notes and warnings, and terminals that lack Greek letters."""

import codecs
import logging
import sys
import unicodedata

_SIGNS = {
    "−": "-",
    "–": "-",
    "—": "-",
    "…": "...",
    "≥": ">=",
    "≤": "<=",
    "≲": "<=",
    "≈": "~",
    "×": "x",
    "·": "*",
}
_SIGNS |= {"→": "->", "±": "+/-", "∞": "inf", "√": "sqrt"}


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(sign: str) -> str:
    name = unicodedata.name(sign, "")
    if name.startswith("GREEK SMALL LETTER "):
        return name.removeprefix("GREEK SMALL LETTER ").lower()
    plain = _SIGNS.get(sign) or unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return plain or sign.encode("ascii", "backslashreplace").decode()


def spell_out_what_cannot_be_encoded() -> None:
    """Print "delta" for δ where the encoding, such as Windows' cp1252, has none, and never fail on a character."""
    codecs.register_error("scusum", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        # surrogateescape in UTF-8 writes any text, and a file's name as it was read.
        lossless = getattr(stream, "errors", None) == "surrogateescape" and stream.encoding == "utf-8"
        if hasattr(stream, "reconfigure") and not lossless:
            stream.reconfigure(errors="scusum")


class _StandardError(logging.Handler):
    """Looks sys.stderr up for each record, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def log_to_standard_error() -> None:
    """Show the notes and warnings of scusum and Hydra."""
    for name in ("scusum", "hydra", "hydra_plugins"):
        logger = logging.getLogger(name)
        if not any(isinstance(handler, _StandardError) for handler in logger.handlers):
            logger.addHandler(_StandardError())
            logger.setLevel(logging.INFO)
