"""From records to the frames and stamps of one stream. A bad row is reported, and costs no other."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np

from scusum.data.categories import code
from scusum.data.names import folded
from scusum.data.notes import quoted
from scusum.data.trajectory import Array
from scusum.io.tables.column_names import is_time_name
from scusum.io.tables.spellings import MISSING, WORDS
from scusum.serve.limits import MAX_BODY_VALUES, MAX_NAME_LENGTH, MAX_WARMUP_CHANNELS, Refused
from scusum.serve.options import ServeOptions
from scusum.serve.records import BadRow, decode
from scusum.streaming.stamps import read_stamps

_NO_CATEGORY = MISSING - {"none", "unknown", "invalid"}  # those three are states like any other


@dataclass(frozen=True)
class Layout:
    """What a stream's rows should hold.

    Attributes:
        channels: the names of its d channels.
        categories: the channels that are read as categories.
        named: False if the detector knows its channels only by position.
        growing: whether a new column of numbers becomes a channel, as it does during a warm-up.
        dated: whether its stamps are dates, or None before the first.
    """

    channels: list[str]
    categories: Sequence[str] = ()
    named: bool = True
    growing: bool = False
    dated: bool | None = None


@dataclass
class Rows:
    """The n good rows of one body.

    Attributes:
        frames: (n, d), NaN where a value is missing.
        channels: the layout's, and then any that were added.
        time: (n,) dates or numbers, or None.
        errors: what is wrong with each bad row, by its place in the body from 0.
        warnings: on columns that were missing or left out.
    """

    frames: Array
    channels: list[str]
    time: Array | None = None
    errors: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_rows(body: bytes, media_type: str | None, layout: Layout, options: ServeOptions) -> Rows:
    """Raises `Refused` if the body as a whole cannot be read."""
    records, decimal_comma = decode(body, media_type)
    reader = _Reader(layout, options, decimal_comma)
    rows, stamps = reader.read_alike(records) or reader.read_each(records)
    rows.time, unread = read_stamps(stamps, layout.dated, options.time_format)
    for row in unread:
        rows.errors.setdefault(row, _unread_stamp(stamps[row], rows.time, options))
    if rows.errors:
        good = np.ones(len(records), bool)
        good[list(rows.errors)] = False
        rows.frames, rows.time = rows.frames[good], None if rows.time is None else rows.time[good]
    return rows


def _unread_stamp(value: Any, time: Array | None, options: ServeOptions) -> str:
    if options.time_format:
        wanted = f"does not fit time_format={options.time_format}"
    elif time is not None and time.dtype.kind != "M":
        wanted = "is no number, as the stream's other stamps are"
    else:
        wanted = "is no ISO 8601 date or number since 1970; for another spelling, set time_format="
    return f"the time {quoted([str(value)])} {wanted}"


class _Reader:
    def __init__(self, layout: Layout, options: ServeOptions, decimal_comma: bool) -> None:
        self._layout, self._options, self._decimal_comma = layout, options, decimal_comma
        self._channels = list(layout.channels)
        self._left_out: dict[str, None] = {}

    def read_alike(self, records: list[Any]) -> tuple[Rows, list[Any]] | None:
        """The usual body, read at once: objects with the same keys, and a number for each channel. Else None."""
        channels, first = self._channels, records[0] if records else None
        if self._layout.categories or not channels or type(first) is not dict:
            return None
        others = first.keys() - channels
        time = self._time_key([key for key in first if key in others])
        if time is None and self._options.time:
            return None
        self._check_size(len(records))
        try:
            if set(map(len, records)) != {len(channels) + len(others)}:
                return None
            frames = np.array(list(map(itemgetter(*channels), records)), np.float64)
            stamps = [None] * len(records) if time is None else [record[time] for record in records]
        except (KeyError, TypeError, ValueError, OverflowError):
            return None
        others -= {time, *self._options.ignore}
        if frames.size != len(records) * len(channels) or (others and self._layout.growing):
            return None
        self._left_out = dict.fromkeys(sorted(others))
        return Rows(frames.reshape(len(records), -1), channels, warnings=self._warnings([])), stamps

    def read_each(self, records: list[Any]) -> tuple[Rows, list[Any]]:
        """Any body, row by row."""
        values: dict[int, dict[int, float]] = {}
        stamps: list[Any] = [None] * len(records)
        errors, keys, time, places = {}, None, None, dict[str, int]()
        for row, record in enumerate(records):
            try:
                cells = self._cells(record)
                if list(cells) != keys:
                    keys, time = list(cells), self._time_key(list(cells))
                    places = self._places([key for key in keys if key != time])
                if time is None and self._options.time:
                    raise BadRow(f"has no {quoted([self._options.time])}, which time= names")
                if self._layout.growing:
                    self._add_channels(cells, time, places)
                if not places:
                    raise BadRow(self._without_channels(list(cells)))
                values[row] = {place: self._number(cells[key], place) for key, place in places.items()}
                stamps[row] = None if time is None else cells[time]
                self._left_out |= {key: None for key in cells if key != time and key not in places}
            except BadRow as error:
                errors[row] = str(error)
        self._check_size(len(records))
        frames, given = np.full((len(records), len(self._channels)), np.nan), set[int]()
        for row, own in values.items():
            frames[row, list(own)] = list(own.values())
            given.update(own)
        absent = [name for place, name in enumerate(self._channels) if values and place not in given]
        return Rows(frames, self._channels, errors=errors, warnings=self._warnings(absent)), stamps

    def _check_size(self, rows: int) -> None:
        if rows * len(self._channels) > MAX_BODY_VALUES:
            raise Refused(413, f"A body may hold {MAX_BODY_VALUES:,} values. Send these rows in several.")

    def _cells(self, record: Any) -> dict[str, Any]:
        """A record as a flat object."""
        if isinstance(record, BadRow):
            raise record
        if isinstance(record, dict):
            return dict(_leaves(record))
        if isinstance(record, int | float) and len(self._channels) <= 1:
            return {self._channels[0] if self._channels else "value": record}
        if isinstance(record, list) and len(record) == len(self._channels):
            return dict(zip(self._channels, record, strict=True))
        raise BadRow(
            'is no object of values by channel, such as {"time": "2024-03-15T10:00:00", "flow": 3.2}'
        )

    def _time_key(self, keys: list[str]) -> str | None:
        wanted = self._options.time
        if wanted is False:
            return None
        if (exact := wanted or "time") in keys and (wanted or exact not in self._channels):
            return exact
        keys = [key for key in keys if key not in self._channels and len(key) <= MAX_NAME_LENGTH]
        return next((k for k in keys if (folded(k) == folded(wanted) if wanted else _is_time(k))), None)

    def _places(self, keys: list[str]) -> dict[str, int]:
        """The channel of each key that has one. The exact spelling comes first."""
        keys = [key for key in keys if key not in self._options.ignore]
        exact = {name: place for place, name in enumerate(self._channels)}
        places = {key: exact.pop(key) for key in keys if key in exact}
        if not self._layout.named and not places and len(keys) == len(self._channels):
            return {key: place for place, key in enumerate(keys)}
        loose = {folded(name): place for name, place in exact.items()}
        return places | {k: loose.pop(folded(k)) for k in keys if k not in places and folded(k) in loose}

    def _add_channels(self, cells: dict[str, Any], time: str | None, places: dict[str, int]) -> None:
        options = self._options
        for key in (key for key in cells if key not in places and key != time and key not in options.ignore):
            if (options.columns and key not in options.columns) or not 0 < len(key) <= MAX_NAME_LENGTH:
                continue
            number = 0.0 if key in self._layout.categories else self._measurement(cells[key])
            if number is None or math.isnan(number):
                continue
            if len(self._channels) == MAX_WARMUP_CHANNELS:
                raise Refused(413, f"A warm-up takes {MAX_WARMUP_CHANNELS:,} channels. Set columns=.")
            places[key] = len(self._channels)
            self._channels.append(key)

    def _number(self, value: Any, place: int) -> float:
        name = self._channels[place]
        if name in self._layout.categories:
            return math.nan if str(value).strip().lower() in _NO_CATEGORY else code(value)
        if (number := self._measurement(value)) is None:
            raise BadRow(f"{quoted([name])} is {quoted([str(value)])}, which is no number")
        return number

    def _measurement(self, value: Any) -> float | None:
        """NaN if it is missing, and None if it is no number."""
        if isinstance(value, str):
            text = value.strip().lower()
            value = None if text in MISSING else WORDS.get(text, text)
            value = value.replace(",", ".") if value and self._decimal_comma else value
        try:
            return math.nan if value is None else float(value)
        except (TypeError, ValueError, OverflowError):
            return None

    def _without_channels(self, keys: list[str]) -> str:
        wanted = f"none of the channels {quoted(self._channels)}" if self._channels else "no number to watch"
        return f"has {wanted}" + (f"; it has {quoted(keys)}" if keys else "")

    def _warnings(self, absent: list[str]) -> list[str]:
        known = {*self._options.ignore, *self._channels}
        left_out = [key for key in self._left_out if key not in known]
        warnings = [f"No row has {quoted(absent)}, which counts as missing."] if absent else []
        return warnings + ([f"Left out {quoted(left_out)}: not among the channels."] if left_out else [])


def _is_time(name: str) -> bool:
    """By the name alone, so "t", which may be a temperature, is not."""
    return name == "ts" or is_time_name(name)


def _leaves(value: dict[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested keys are joined by dots, as in a file of JSON lines."""
    for key, inner in value.items():
        if isinstance(inner, dict | list) and len(prefix) < MAX_NAME_LENGTH:
            yield from _leaves(
                inner if isinstance(inner, dict) else dict(enumerate(inner)), f"{prefix}{key}."
            )
        else:
            yield f"{prefix}{key}", inner
