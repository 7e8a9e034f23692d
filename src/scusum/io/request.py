"""What a reader is asked for, with the settings checked once."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real

from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.io.options import ReadOptions, listed

Stream = Iterator[Trajectory]  # consecutive chunks of one recording, at least one

WHITESPACE = " "
_DELIMITERS = {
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
    """Attributes:
    options: the user's settings.
    wanted: the channels that a detector needs, which no guess may take away.
    chunked: whether memory must stay flat, so that even a mapped array comes in pieces.
    alone: whether the settings were written for this one input, so that all they name must be in it.
    categories: the columns that become channels of category codes.
    """

    options: ReadOptions
    wanted: Sequence[str] | None = None
    chunked: bool = False
    alone: bool = False
    categories: Sequence[str] = ()

    def __post_init__(self) -> None:
        options = self.options
        header = options.header
        self._require(
            "header",
            header is None or header is False or (isinstance(header, int) and header >= 1),
            "true, false, or the header's line, counted from 1",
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
            options.time is not True and len(listed(options.time)) <= 2,
            "a column, [date,clock] for two, or false",
        )
        self._require("encoding", _is_text_encoding(options.encoding), "a name such as utf-8 or cp1252")

    @property
    def delimiter(self) -> str | None:
        given = self.options.delimiter
        return None if given is None else _DELIMITERS.get(str(given), str(given))

    @property
    def decimal(self) -> str | None:
        return _DECIMALS.get(self.options.decimal or "")

    @property
    def time_columns(self) -> list[str]:
        return [] if self.options.time is False else listed(self.options.time)

    def _require(self, setting: str, holds: bool, allowed: str) -> None:
        if not holds:
            raise InputError(f"{setting}={getattr(self.options, setting)!r} is not valid; give {allowed}")


def _is_text_encoding(name: str | None) -> bool:
    try:
        io.TextIOWrapper(io.BytesIO(), encoding=name or "utf-8")
    except (LookupError, TypeError, ValueError):
        return False
    return True
