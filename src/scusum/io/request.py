"""What a reader is asked for, with the settings checked once."""

import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from numbers import Real
from typing import Any

from scusum.data.notes import Notes
from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.io.options import ReadOptions, listed

Stream = Iterator[Trajectory]  # consecutive chunks of one recording, at least one

WHITESPACE = " "
DELIMITERS = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
}
_DECIMALS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}


@dataclass(frozen=True)
class Request:
    """The settings of one reading. Making it checks them.

    Attributes:
        options: the user's settings.
        wanted: the channels that a detector needs, which no guess may take away.
        chunked: whether memory must stay flat, so that even a mapped array comes in pieces.
        alone: whether the settings were written for this one input, so that all they name must be in it.
        categories: the columns that become channels of category codes.
        context: further columns that must be channels, even if they look like a clock.
        pipe: whether the input can be read only once.
        growing: whether the input may still be written to, so that what is unfinished at its end is left.
        disk_bytes: the size above which a recording's frames are mapped from disk, and not held in memory.
        source: for a table, the name that its chunks carry.
        notes: that table's notes.
        blocks: that table's blocks of cells from its start, to look ahead in. None for a live stream.
    """

    options: ReadOptions
    wanted: Sequence[str] | None = None
    chunked: bool = False
    alone: bool = False
    categories: Sequence[str] = ()
    context: Sequence[str] = ()
    pipe: bool = False
    growing: bool = False
    disk_bytes: float = math.inf
    source: str | None = None
    notes: Notes = field(default_factory=lambda: Notes(silent=True))
    blocks: Callable[[], Iterable[Any]] | None = None

    def __post_init__(self) -> None:
        options = self.options
        lines = listed(options.header)
        self._require(
            "header",
            options.header is None
            or isinstance(options.header, bool)
            or (bool(lines) and all(line.isdecimal() and int(line) >= 1 for line in lines)),
            "true, false, the header's line counted from 1, or a list of its lines",
        )
        self._require("bad_rows", options.bad_rows in (None, "missing", "error"), "missing or error")
        self._require("arrays", options.arrays in (None, "channels", "recordings"), "channels or recordings")
        self._require(
            "pivot", options.pivot is not True, "the column that names each row's channel, or false"
        )
        delimiter = self.delimiter
        self._require(
            "delimiter",
            delimiter is None
            or (len(delimiter) == 1 and not delimiter.isalnum() and delimiter not in '"\r\n'),
            "one character, or comma, semicolon, tab, pipe or space",
        )
        self._require("decimal", options.decimal in (None, *_DECIMALS), "point or comma")
        self._require("empty_rows", options.empty_rows in (None, "missing", "skip"), "missing or skip")
        self._require("motion", options.motion in ("angles", "positions"), "angles or positions")
        self._require("gap", isinstance(options.gap, Real) and options.gap > 1, "a number above 1")
        self._require("transpose", options.transpose in (True, False), "true or false")
        self._require("dayfirst", options.dayfirst in (None, True, False), "true or false")
        self._require(
            "columns", options.columns is None or bool(listed(options.columns)), "at least one name"
        )
        self._require(
            "time",
            options.time is not True and len(listed(options.time)) <= 6,
            "a column, [date,clock], [year,month,day,…], or false",
        )
        if options.time_format is not None:
            self._require(
                "time_format",
                _is_time_format(options.time_format),
                "a strptime pattern, such as %d.%m.%Y %H:%M",
            )
            self._require("time_format", options.time is not False, "either it or time=false")
        self._require("encoding", _is_text_encoding(options.encoding), "a name such as utf-8 or cp1252")

    def of(self, source: str | None) -> "Request":
        """The same for one table, with notes of its own."""
        return replace(self, source=source, notes=Notes(source or "the data"))

    def ahead(self) -> Iterator[Any]:
        """The table's blocks from its start. They are read only if they are asked for."""
        yield from self.blocks() if self.blocks else ()

    def decided(self, subject: str, choice: str, reason: str, setting: str = "") -> None:
        """Record a decision about the whole table. Its `setting` is by default named like its subject."""
        given = getattr(self.options, setting or subject) is not None
        self.notes.decided(subject, choice, reason, f"{setting or subject}=", given)

    @property
    def delimiter(self) -> str | None:
        """The character that `delimiter` names."""
        given = self.options.delimiter
        return None if given is None else DELIMITERS.get(str(given), str(given))

    @property
    def decimal(self) -> str | None:
        """The character that `decimal` names."""
        return _DECIMALS.get(self.options.decimal or "")

    @property
    def missing(self) -> set[str]:
        """`na_values`, in lower case."""
        return {text.strip().lower() for text in listed(self.options.na_values)}

    @property
    def lenient(self) -> bool:
        """Whether a row that cannot be read is a missing frame, and not an error."""
        return self.pipe if self.options.bad_rows is None else self.options.bad_rows == "missing"

    @property
    def wanted_names(self) -> list[str]:
        """`wanted`, unless it is 0, 1, …, which says only how wide the training data was."""
        wanted = list(self.wanted or [])
        return [] if wanted == [str(place) for place in range(len(wanted))] else wanted

    @property
    def header_rows(self) -> list[int]:
        """The lines that `header` names."""
        return [] if isinstance(self.options.header, bool) else sorted(map(int, listed(self.options.header)))

    @property
    def pivot_columns(self) -> list[str]:
        """The columns that `pivot` names."""
        return [] if self.options.pivot is False else listed(self.options.pivot)

    @property
    def time_columns(self) -> list[str]:
        """The columns that `time` names."""
        return [] if self.options.time is False else listed(self.options.time)

    def _require(self, setting: str, holds: bool, allowed: str) -> None:
        if not holds:
            raise InputError(f"{setting}={getattr(self.options, setting)!r} is not valid; give {allowed}")


def _is_time_format(pattern: str) -> bool:
    example = datetime(2000, 1, 1, tzinfo=UTC)
    try:
        return "%" in pattern and bool(datetime.strptime(example.strftime(pattern), pattern))
    except (TypeError, ValueError, re.error):
        return False


def _is_text_encoding(name: str | None) -> bool:
    try:
        io.TextIOWrapper(io.BytesIO(), encoding=name or "utf-8")
    except (LookupError, TypeError, ValueError):
        return False
    return True
