"""From the cells of a table's time to dates, or to numbers in the column's own unit."""

import calendar
import re
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import polars as pl

from scusum.data.notes import quoted
from scusum.data.trajectory import Array
from scusum.io.request import Request
from scusum.io.tables.cells import Cells, Faults, as_text
from scusum.io.tables.columns import stamps
from scusum.io.tables.columns.numbers import NumberReader
from scusum.io.tables.columns.stamps import DAY, Fields, dates_from, fields_of, trimmed
from scusum.io.tables.spellings import ANY_CLOCK, COMPACT, is_value
from scusum.io.timeline import epoch_scale, from_epoch

# For each part of a time, its largest value and its length in seconds. Those of the calendar have no length.
FRACTIONS = {"millisecond": (999, 1e-3), "microsecond": (1e6, 1e-6), "nanosecond": (1e9, 1e-9)}
RANGES: dict[str, tuple[float, float]] = {
    **{"year": (2200, 0), "month": (12, 0), "day": (31, 0), "yday": (366, 0), "days": (np.inf, DAY)},
    **{"clock": (240_000, 1), "hour": (24, 3600), "minute": (60, 60), "second": (61, 1)},
    **{"seconds": (np.inf, 1), **FRACTIONS},
}

_SERIAL_OF_1970 = 25_569
_SERIALS = (2e4, 7e4)  # the years 1954 to 2091
_EPOCH_UNITS = {1.0: "seconds", 1e3: "ms", 1e6: "µs", 1e9: "ns"}
_FIRST_YEAR = 2001  # of stamps that have none


@dataclass(frozen=True)
class TimeColumns:
    """The columns that make up a table's time. False if there are none.

    Attributes:
        whole: the place of a column of stamps, or of those that a `time_format` spans.
        parts: by keys of `RANGES`, the columns that are added to it or stand in for it, the coarsest first.
    """

    whole: list[int] = field(default_factory=list)
    parts: dict[str, int] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.places)

    @property
    def places(self) -> list[int]:
        """All of them."""
        return [*self.whole, *self.parts.values()]


class TimeReader:
    """Reads the time from its `columns` in every block of a table, with the table's reader of `numbers`."""

    def __init__(self, columns: TimeColumns, request: Request, numbers: NumberReader | None = None) -> None:
        self._columns, self._request, self._notes = columns, request, request.notes
        self._numbers, self._dayfirst = numbers or NumberReader(request), request.options.dayfirst
        self._spelling: str | None = None
        self._scale: float | None = None
        self._serial = self._settled = self._guessed = False
        self._clock_digits, self._full_hours = 4, set[int]()
        self._cycles = {"day": (np.nan, 0), "year": (np.nan, _FIRST_YEAR)}  # the last value, and the count

    def read(self, cells: Cells, faults: Faults | None = None) -> Array | None:
        """The (n,) times of the next block. The rows whose time cannot be read are added to `faults`.

        None while no stamp has been seen, since it is not yet known whether they are dates.
        """
        columns = self._columns
        time = self._whole(cells) if columns.whole else None
        if columns.parts and (time is not None or not columns.whole):
            time = self._with_parts(cells, time)
        rows = np.arange(len(cells)) if time is None else np.flatnonzero(~np.isfinite(time))
        if len(rows) and faults is not None:
            self._refuse(cells.take(rows), faults)
        return time

    def _whole(self, cells: Cells) -> Array | None:
        column = self._column(cells)
        if column.dtype == pl.Datetime or column.dtype == pl.Date:
            return column.to_numpy().astype("datetime64[us]")
        if column.dtype == pl.Duration:
            return column.dt.total_microseconds().cast(pl.Float64).to_numpy() / 1e6
        if not self._settled and not any(map(self._settle, chain([cells], self._request.ahead()))):
            return None
        if self._spelling is None:
            values = self._numbers.read(cells, self._columns.whole)[0][:, 0]
            if self._serial:
                return from_epoch(np.rint((values - _SERIAL_OF_1970) * DAY * 1e3), 1e3)
            return from_epoch(values, self._scale)
        # In a long table or a fleet many rows share a stamp, which is then read once.
        lengths, texts = as_text(column).rle().struct.unnest()
        texts = trimmed(texts, self._numbers.missing)
        time = stamps.plain_iso(texts) if self._spelling == "YYYY-MM-DD" else None
        if time is None:
            fields = self._fields(texts, self._spelling)
            if stamps.is_ambiguous(self._spelling) and not self._is_day_first(texts, fields):
                fields["day"], fields["month"] = fields["month"], fields["day"]
            is_dated = stamps.has_date(fields)
            time = self._dates(fields) if is_dated else self._past_midnights(stamps.seconds_from(fields))
        return np.repeat(time, lengths.to_numpy())

    def _with_parts(self, cells: Cells, time: Array | None) -> Array:
        places = {name: place for name, place in self._columns.parts.items() if name != "clock"}
        values = self._numbers.read(cells, list(places.values()))[0] if places else np.zeros((0, 0))
        parts = {
            name: np.where((own >= 0) & (own <= RANGES[name][0]), own, np.nan)
            for name, own in zip(places, values.T, strict=True)
        }
        if "clock" in self._columns.parts:
            parts["clock"] = self._clock(cells.column(self._columns.parts["clock"]))
        seconds = np.sum([RANGES[name][1] * part for name, part in parts.items()], axis=0)
        self._full_hours |= {minute for minute in (0, 60) if minute in parts.get("minute", ())}
        if self._full_hours == {60}:  # as in weather files, where hour 1 and minute 60 is 01:00
            seconds -= 3600
            self._notes.once("its minutes run up to 60, so hour 1 was read as the hour from 00:00 to 01:00")
        if stamps.has_date(parts):
            time = self._dates({name: part for name, part in parts.items() if not RANGES[name][1]})
        if time is not None:
            return stamps.later_by(time, seconds)
        if "seconds" in parts:
            self._scale = self._scale or epoch_scale(parts["seconds"])
            return from_epoch(seconds, self._scale)
        return seconds if "days" in parts else self._past_midnights(seconds)

    def _clock(self, column: pl.Series) -> Array:
        """The seconds of a clock that stands beside a date. As a number it has lost its leading zeros."""
        texts = trimmed(column, self._numbers.missing).str.replace(r"^([0-9]+)\.0$", "$1")
        bare = texts.str.contains("^[0-9]+$").fill_null(False)
        if (texts.filter(bare).str.len_bytes() > 4).any():
            self._clock_digits = 6
        texts = texts.str.zfill(self._clock_digits).zip_with(bare, texts)
        return stamps.seconds_from(self._fields(texts, f"^{ANY_CLOCK}$"), hours=25)

    def _fields(self, texts: pl.Series, spelling: str) -> Fields:
        fields = fields_of(texts, spelling)
        if any(np.nan_to_num(fields.get(name, 0.0)).any() for name in ("zone_hour", "zone_minute")):
            self._notes.once("time stamps with an offset are given back in UTC")
        return fields

    def _dates(self, fields: Fields) -> Array:
        """Stamps without a year get a new one after each December, and a leap year for a 29 February."""
        if "month" in fields and not np.isfinite(fields.get("year", np.nan)).any():
            month = np.where(fields["month"] <= 12, fields["month"], np.nan)
            years = self._count_cycles("year", month, 12)
            if len(leaping := years[(month == 2) & (fields.get("day", 0) == 29)]):
                shift = next(n for n in range(9) if calendar.isleap(int(leaping[0]) + n))
                month_seen, year = self._cycles["year"]
                years, self._cycles["year"] = years + shift, (month_seen, year + shift)
            if len(known := years[np.isfinite(years)]):
                self._notes.once(f"its dates have no year, and were read as in {known[0]:.0f}", "year")
            fields = fields | {"year": years}
        return dates_from(fields)

    def _past_midnights(self, seconds: Array) -> Array:
        return seconds + DAY * self._count_cycles("day", seconds, DAY)

    def _count_cycles(self, cycle: str, values: Array, length: float) -> Array:
        """For each value, the count of its day or year. A step from late in one to early starts the next."""
        counts, rows = np.full(len(values), np.nan), np.flatnonzero(np.isfinite(values))
        if len(rows):
            steps = np.diff(values[rows], prepend=self._cycles[cycle][0])
            turns = (np.abs(steps) > 0.75 * length) & (np.abs(steps) < length)
            counts[rows] = self._cycles[cycle][1] - np.cumsum(np.where(turns, np.sign(steps), 0))
            self._cycles[cycle] = values[rows[-1]], int(counts[rows[-1]])
        return counts

    def _column(self, cells: Cells) -> pl.Series:
        first, *others = (cells.column(place) for place in self._columns.whole)
        for other in others:
            first = trimmed(first, self._numbers.missing) + " " + trimmed(other, self._numbers.missing)
        return first

    def _settle(self, cells: Cells) -> bool:
        """Settle how the time is written, if this block shows it. A garbled stamp settles nothing."""
        given = self._request.options.time_format
        self._spelling = given or stamps.date_spelling(self._column(cells), self._numbers.missing)
        if self._spelling in (None, *COMPACT):
            self._settle_numbers(cells)
        self._settled |= self._spelling is not None
        if self._spelling == "YYMMDDhhmmss":
            self._notes.once("took its stamps to start with the year; if not, set time_format=")
        number = f"{_EPOCH_UNITS[self._scale]} since 1970" if self._scale else "numbers in their own unit"
        form = self._spelling or ("days since 1900" if self._serial else number)
        self._request.decided("stamps", form, "the first ones fit", "time_format")
        return self._settled

    def _settle_numbers(self, cells: Cells) -> None:
        values = self._numbers.read(cells, self._columns.whole)[0]
        if not len(values := values[np.isfinite(values)]):
            return
        # 20240101 and 45292.5 are dates only where the name or a clock says so; under "time" they may count ticks.
        name, parts = cells.names[self._columns.whole[0]].lower(), self._columns.parts
        says_date = bool(re.search("date|datum|yyyy", name)) or "clock" in parts or "hour" in parts
        self._scale, self._settled = epoch_scale(values), True
        if not says_date and (self._scale or (cells.named and values.max() < 1e10)):
            self._spelling = None
        in_range = bool(((values > _SERIALS[0]) & (values < _SERIALS[1])).all())
        self._serial = in_range and (says_date or _are_fractions_of_days(values))

    def _is_day_first(self, texts: pl.Series, fields: Fields) -> bool:
        if self._guessed and (shown := _order_shown(fields)) is not None:
            if shown != self._dayfirst:
                self._notes.once(f"the dates turn out to have dayfirst={str(shown).lower()}")
            self._dayfirst, self._guessed = shown, False
        if self._dayfirst is None:
            columns = (trimmed(self._column(cells), []) for cells in self._request.ahead())
            evidence = chain([fields], (fields_of(column, str(self._spelling)) for column in columns))
            self._dayfirst = next((order for order in map(_order_shown, evidence) if order is not None), None)
        if self._dayfirst is None and len(texts := texts.drop_nulls()):
            # Of two readings, the one in which less time passes; dots are day first wherever they are used.
            shorter = _span(dates_from(fields)) < _span(dates_from(fields, swapped=True))
            self._dayfirst, self._guessed = shorter or "." in texts[0][:3], True
            self._notes.once(
                f"dates such as {texts[0]!r} can be read two ways; took the {'day' if self._dayfirst else 'month'} "
                "to come first. Set dayfirst=true or dayfirst=false to decide"
            )
        reason = "a guess" if self._guessed else "a number above 12 shows it"
        self._request.decided("dates", "day first" if self._dayfirst else "month first", reason, "dayfirst")
        return bool(self._dayfirst)

    def _refuse(self, cells: Cells, faults: Faults) -> None:
        """These rows have no time. That is a fault unless a cell of it is missing and the others are values."""
        places, spelling = self._columns.places, f" ({self._spelling})" if self._spelling else ""
        setting = "dayfirst=" if stamps.is_ambiguous(self._spelling) else "time_format="
        remedy = f"correct it, set {setting}, leave the column out with ignore=, or set bad_rows=missing"
        for number, *texts in zip(cells.rows.tolist(), *map(cells.text, places), strict=True):
            present = [text for text in texts if text.lower() not in self._numbers.missing]
            if present == texts or not all(map(is_value, present)):
                stamp = f", column {quoted([cells.names[places[0]]])}: {quoted([' '.join(texts)])}"
                faults.setdefault(number, f"{stamp} cannot be read as a time{spelling}; {remedy}")


def _are_fractions_of_days(values: Array) -> bool:
    """Whether numbers such as 45365.3333333 fall on whole seconds of a day, and not by being round decimals."""
    seconds, decimals = (np.abs(values * n - np.rint(values * n)).max() for n in (DAY, 1e4))
    return bool(seconds < 0.01 and decimals >= 1e-4)


def _span(dates: Array) -> int:
    micros = dates[np.isfinite(dates)].view(np.int64)
    return int(np.ptp(micros)) if len(micros) else 0


def _order_shown(fields: Fields) -> bool | None:
    """True where a first number is above 12, false where a second one is."""
    days, months = (fields["day"] > 12).sum(), (fields["month"] > 12).sum()
    return bool(days >= months) if days or months else None
