"""From the cells of a time column to dates, or to numbers in the column's own unit."""

from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from scusum.data.notes import Notes, quoted
from scusum.data.times import epoch_seconds
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.options import ReadOptions
from scusum.io.request import Request, silent_notes
from scusum.io.tables.cells import Blocks, Cells, Faults, as_text
from scusum.io.tables.columns.date_parts import PARTS, Parts
from scusum.io.tables.columns.numbers import NumberReader
from scusum.io.tables.columns.stamps import (
    DAY,
    are_fractions_of_days,
    date_spelling,
    dates_from,
    fields_of,
    micros_of_day,
    order_shown,
    plain_iso,
    span_of,
    trimmed,
)
from scusum.io.timeline import epoch_scale, from_epoch

_SERIAL_OF_1970 = 25_569
_SERIALS = (2e4, 7e4)  # the years 1954 to 2091


@dataclass(frozen=True)
class TimeColumns:
    """The columns that make up a table's time. False if there are none.

    Attributes:
        whole: the place of a column of stamps, or of a date and a clock.
        parts: columns of numbers that are added to those, or stand in for them.
    """

    whole: list[int] = field(default_factory=list)
    parts: Parts = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.places)

    @property
    def places(self) -> list[int]:
        """All of them."""
        return [*self.whole, *self.parts.values()]

    @classmethod
    def named(cls, places: list[int]) -> "TimeColumns":
        """From `time=`, where three or more columns are the year, month, day and so on."""
        return cls(places) if len(places) <= 2 else cls([], dict(zip(PARTS, places, strict=False)))


def seconds_of(cells: Cells, columns: TimeColumns) -> Array | None:
    """A first look at a block's time, with no notes: (n,) numbers, in seconds for dates. None if it has none."""
    notes = silent_notes()
    try:
        time = TimeReader(columns, None, NumberReader(Request(ReadOptions()), notes), notes).read(cells, {})
    except InputError:  # the decimal mark is in doubt
        return None
    if time is None or time.dtype.kind != "M":
        return time
    return epoch_seconds(time)


class TimeReader:
    """Reads the time in every block of a table.

    Args:
        columns: where the time stands.
        dayfirst: the user's setting.
        numbers: the table's reader of numbers.
        notes: the table's notes.
        blocks: the table from its start, to look ahead in. None for a pipe.
    """

    def __init__(
        self,
        columns: TimeColumns,
        dayfirst: bool | None,
        numbers: NumberReader,
        notes: Notes,
        blocks: Blocks | None = None,
    ) -> None:
        self._columns, self._places, self._dayfirst = columns, columns.whole, dayfirst
        self._numbers, self._notes, self._blocks = numbers, notes, blocks or list
        self._spelling: str | None = None
        self._scale: float | None = None
        self._serial = False  # days since 1899, as spreadsheets count
        self._settled = False
        self._guessed = False
        self._last_clock = np.nan
        self._midnights = 0

    def read(self, cells: Cells, faults: Faults) -> Array | None:
        """The (n,) times of the next block. The rows whose time cannot be read are added to `faults`.

        None while no stamp has been seen, since it is not yet known whether they are dates.
        """
        time = self._whole(cells, faults) if self._places else None
        if not self._columns.parts or (self._places and time is None):
            return time
        values, stray = self._numbers.read(cells, list(self._columns.parts.values()))
        parts = dict(zip(self._columns.parts, values.T, strict=True))
        unread: Any = stray.any(axis=1) | (
            (values < 0) | (values > [PARTS[name].largest for name in parts])
        ).any(axis=1)
        if "year" in parts:
            calendar = {name: parts.pop(name) for name in ("year", "month") if name in parts}
            time = dates_from(
                {"month": np.ones(len(cells))}
                | {k: np.where(unread, np.nan, v) for k, v in calendar.items()},
                False,
            )
            parts["day"] = parts.get("day", 1) - np.ones(len(cells))
        seconds = np.where(unread, np.nan, sum(PARTS[name].seconds * part for name, part in parts.items()))
        self._refuse(cells, unread, faults)
        if time is None:
            return seconds if "day" in parts else self._past_midnights(seconds)
        return time + (
            np.rint(seconds * 1e6).astype("timedelta64[us]") if time.dtype.kind == "M" else seconds
        )

    def _whole(self, cells: Cells, faults: Faults) -> Array | None:
        column = self._column(cells)
        if column.dtype == pl.Datetime or column.dtype == pl.Date:
            return column.to_numpy().astype("datetime64[us]")
        if column.dtype == pl.Duration:
            return column.dt.total_microseconds().cast(pl.Float64).to_numpy() / 1e6
        if not self._settled:
            self._settle(cells)
        if not self._settled:
            self._refuse(cells, trimmed(column, self._numbers.missing).is_not_null().to_numpy(), faults)
            return None
        if self._spelling is None:
            values, stray = self._numbers.read(cells, self._places[:1])
            self._refuse(cells, stray[:, 0], faults)
            if self._serial:
                return from_epoch(np.rint((values[:, 0] - _SERIAL_OF_1970) * DAY * 1e3), 1e3)
            return from_epoch(values[:, 0], self._scale)
        # In a long table or a fleet many rows share a stamp, which is then read once.
        lengths, stamps = as_text(column).rle().struct.unnest()
        texts = trimmed(stamps, self._numbers.missing)
        if self._spelling == "iso" and (time := plain_iso(texts)) is not None:
            return np.repeat(time, lengths.to_numpy())
        parts = fields_of(texts, self._spelling)
        if self._spelling == "either":
            self._settle_order(cells, parts)
        if self._spelling in ("clock", "dotted clock"):
            days = np.nan_to_num(parts.get("days", 0.0))
            time = self._past_midnights(micros_of_day(parts, hours=100) / 1e6 + DAY * days)
        else:
            time = dates_from(parts, self._swapped())
        self._refuse(
            cells, np.repeat(~np.isfinite(time) & texts.is_not_null().to_numpy(), lengths.to_numpy()), faults
        )
        if "sign" in parts and (np.nan_to_num(parts["zone_hour"]) != 0).any():
            self._notes.once("zone", "time stamps with an offset are given back in UTC")
        return np.repeat(time, lengths.to_numpy())

    def _column(self, cells: Cells) -> pl.Series:
        columns = [cells.column(place) for place in self._places]
        if len(columns) == 1:
            return columns[0]
        date, clock = (trimmed(column, self._numbers.missing) for column in columns)
        # A spreadsheet stores a date as its midnight.
        return date.str.replace(r"[t ]00:00:00(\.0+)?$", "") + " " + clock

    def _settle(self, first: Cells) -> None:
        for cells in chain([first], self._blocks()):
            column = self._column(cells)
            if trimmed(column, self._numbers.missing).is_not_null().any():
                self._settle_by(cells, column)
                return

    def _settle_by(self, cells: Cells, column: pl.Series) -> None:
        self._settled = True
        self._spelling = date_spelling(column, self._numbers.missing)
        if self._spelling not in (None, "compact") or len(self._places) > 1:
            return
        values = self._numbers.read(cells, self._places)[0]
        values = values[np.isfinite(values)]
        self._settled = bool(len(values)) or self._spelling is not None  # a garbled stamp settles nothing
        # 20240101 and 45292.5 are dates only where the name says so; under "time" they may count ticks.
        says_date = any(word in cells.names[self._places[0]].lower() for word in ("date", "datum", "yyyy"))
        if len(values) and values.max() < 1e10 and not says_date:
            self._spelling = None
        self._scale = epoch_scale(values)
        in_range = bool(len(values) and ((values > _SERIALS[0]) & (values < _SERIALS[1])).all())
        self._serial = in_range and (says_date or are_fractions_of_days(values))

    def _swapped(self) -> bool:
        return self._spelling == "either" and not self._dayfirst

    def _settle_order(self, cells: Cells, parts: dict[str, Array]) -> None:
        """Whether the day or the month comes first."""
        if self._guessed and (shown := order_shown(parts)) is not None:
            if shown != self._dayfirst:
                self._notes.once("order", f"the dates turn out to have dayfirst={str(shown).lower()}")
            self._dayfirst, self._guessed = shown, False
        if self._dayfirst is not None:
            return
        texts = trimmed(self._column(cells), self._numbers.missing).drop_nulls()
        later = (fields_of(trimmed(self._column(block), []), "either") for block in self._blocks())
        self._dayfirst = next((s for s in map(order_shown, chain([parts], later)) if s is not None), None)
        if self._dayfirst is None and len(texts):
            # Of two readings, the one in which less time passes; dots are day first wherever they are used.
            self._dayfirst = (
                span_of(dates_from(parts, False)) < span_of(dates_from(parts, True)) or "." in texts[0][:3]
            )
            self._guessed = True
            first = "day" if self._dayfirst else "month"
            self._notes.once(
                "dayfirst",
                f"dates such as {texts[0]!r} can be read two ways; took the {first} to come first. "
                "Set dayfirst=true or dayfirst=false to decide",
            )

    def _past_midnights(self, seconds: Array) -> Array:
        """Seconds since the first midnight. A step from late evening to early morning passes another."""
        rows = np.flatnonzero(np.isfinite(seconds))
        if len(rows):
            steps = np.diff(seconds[rows], prepend=self._last_clock)
            turns = (np.abs(steps) > 0.75 * DAY) & (np.abs(steps) < DAY)
            midnights = self._midnights - np.cumsum(np.where(turns, np.sign(steps), 0))
            self._last_clock, self._midnights = seconds[rows[-1]], int(midnights[-1])
            seconds[rows] += DAY * midnights
        return seconds

    def _refuse(self, cells: Cells, unread: Array, faults: Faults) -> None:
        if not unread.any():
            return
        places, rows = self._columns.places, np.flatnonzero(unread)
        columns = [
            as_text(cells.column(place).gather(rows)).fill_null("").str.strip_chars() for place in places
        ]
        order = ", set dayfirst=" if self._spelling == "either" else ""
        for number, *texts in zip(cells.rows[rows].tolist(), *columns, strict=True):
            faults.setdefault(
                number,
                f", column {quoted([cells.names[places[0]]])}: {quoted([' '.join(texts)])} cannot be read as a "
                f"time like the others; correct it{order}, leave the column out with ignore=, or set bad_rows=missing",
            )
