"""A text file as lines of words, each of which can say where it came from."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from scusum.errors import InputError

MAX_LINE_LENGTH = 1_000_000
# Numbers beyond this count as infinite, so that no product of two can overflow.
LARGEST = 1e100
REPAIR = "Correct the line, or export the file again."
REFETCH = "The file seems cut short: copy or export it again."


class Line(NamedTuple):
    """One line of a file: its number, counted from 1, and its words."""

    path: Path
    number: int
    words: list[str]

    @property
    def keyword(self) -> str:
        """The first word, in lower case."""
        return self.words[0].lower()

    def error(self, problem: str, remedy: str = REPAIR) -> InputError:
        """An error that names this line."""
        return InputError(f"{self.path}, line {self.number}: {problem}. {remedy}")

    def unexpected(self, wanted: str) -> InputError:
        """The error for a line that is not what was `wanted` here."""
        return self.error(f"expected {wanted}, found {quoted(' '.join(self.words))}")

    def floats(self, words: list[str]) -> list[float]:
        """Measured values, among which NaN and infinity may stand for missing ones."""
        remaining = iter(words)
        try:
            return list(map(float, remaining))
        except ValueError:
            culprit = words[-1 - len(list(remaining))]
            raise self.error(f"{quoted(culprit)} is not a number") from None

    def finite(self, words: list[str], count: int) -> list[float]:
        """Values of a header, none of which may be missing."""
        values = self.floats(words)
        if len(values) != count or not all(abs(value) <= LARGEST for value in values):
            raise self.unexpected("a finite number" if count == 1 else f"{count} finite numbers")
        return values

    def whole(self, word: str) -> int:
        """A word of this line as a count."""
        if not is_whole(word):
            raise self.error(f"{quoted(word)} is not a count")
        return int(word)


def is_whole(word: str) -> bool:
    """Whether a word is a count that fits 64 bits."""
    return word.isdecimal() and len(word) < 19


def quoted(text: str) -> str:
    """Text from a file, short and printable enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


class Lines:
    """The lines that are not blank, read one at a time, whatever their ends and byte-order mark."""

    def __init__(self, path: Path, comment: str | None = None) -> None:
        self.last = Line(path, 1, [])
        self._lines = _scan(path, comment)

    def __iter__(self) -> Iterator[Line]:
        for line in self._lines:
            self.last = line
            yield line

    def take(self, wanted: str) -> Line:
        """The next line. At the end of the file, an error that says what was `wanted`."""
        line = next(iter(self), None)
        if line is None:
            raise self.last.error(f"the file ends before {wanted}", REFETCH)
        return line


def _scan(path: Path, comment: str | None) -> Iterator[Line]:
    try:
        with path.open("rb") as raw:
            wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            text = io.TextIOWrapper(raw, "utf-16" if wide else "utf-8-sig", errors="replace")
            for number, content in enumerate(iter(lambda: text.readline(MAX_LINE_LENGTH + 1), ""), 1):
                if len(content.rstrip("\n")) > MAX_LINE_LENGTH:
                    raise Line(path, number, []).error(
                        f"the line is over the limit of {MAX_LINE_LENGTH:,} characters",
                        "Check that this is a text file with one frame or one bone to a line.",
                    )
                if words := (content.partition(comment)[0] if comment else content).split():
                    yield Line(path, number, words)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
