"""From the cells of a time column to dates, or to numbers in the column's own unit."""

from collections.abc import Callable, Iterable
from itertools import chain

import numpy as np
import polars as pl

from scusum.data.notes import Notes, quoted
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.tables.cells import Cells, as_text
from scusum.io.tables.numbers import NumberReader
from scusum.io.tables.spellings import DATES
from scusum.io.timeline import epoch_scale, from_epoch

_MONTHS = {name: i for i, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
_SAMPLE_CELLS = 50
_DAY = 86_400
_SERIAL_OF_1970 = 25_569


def date_spelling(column: pl.Series, missing: list[str]) -> str | None:
    """The key of `DATES` that fits most of a column's first cells, if any does."""
    texts = _trimmed(column.drop_nulls(), missing).drop_nulls().head(_SAMPLE_CELLS)
    if not len(texts):
        return None
    return next(
        (name for name, pattern in DATES.items() if 2 * texts.str.contains(pattern).sum() > len(texts)), None
    )


class TimeReader:
    """Reads one time column, or a date column and a clock column, in every block of a table."""

    def __init__(
        self,
        places: list[int],
        dayfirst: bool | None,
        numbers: NumberReader,
        notes: Notes,
        blocks: Callable[[], Iterable[Cells]],
    ) -> None:
        self._places, self._dayfirst = places, dayfirst
        self._numbers, self._notes, self._blocks = numbers, notes, blocks
        self._spelling: str | None = None
        self._scale: float | None = None
        self._serial = False  # days since 1899, as spreadsheets count
        self._settled = False
        self._guessed = False
        self._last_clock = np.nan
        self._midnights = 0

    def read(self, cells: Cells) -> Array | None:
        """None while no stamp has been seen, since it is not yet known whether they are dates."""
        column = self._column(cells)
        if column.dtype == pl.Datetime or column.dtype == pl.Date:
            return column.to_numpy().astype("datetime64[us]")
        if column.dtype == pl.Duration:
            return column.dt.total_microseconds().cast(pl.Float64).to_numpy() / 1e6
        if not self._settled:
            self._settle(cells)
        if not self._settled:
            return None
        if self._spelling is None:
            values, stray = self._numbers.read_leniently(cells, self._places[:1])
            self._refuse(cells, stray[:, 0])
            if self._serial:
                return from_epoch(np.rint((values[:, 0] - _SERIAL_OF_1970) * _DAY * 1e3), 1e3)
            return from_epoch(values[:, 0], self._scale)
        texts = _trimmed(column, self._numbers.missing)
        parts = _parts(texts, self._spelling)
        if self._spelling == "either":
            self._settle_order(cells, parts)
        time = self._clock(parts) if self._spelling == "clock" else _dates(parts, self._swapped())
        self._refuse(cells, ~np.isfinite(time) & texts.is_not_null().to_numpy())
        if "sign" in parts and (np.nan_to_num(parts["zone_hour"]) != 0).any():
            self._notes.once("zone", "time stamps with an offset are given back in UTC")
        return time

    def _column(self, cells: Cells) -> pl.Series:
        columns = [cells.column(place) for place in self._places]
        if len(columns) == 1:
            return columns[0]
        date, clock = (_trimmed(column, self._numbers.missing) for column in columns)
        # A spreadsheet stores a date as its midnight.
        return date.str.replace(r"[t ]00:00:00(\.0+)?$", "") + " " + clock

    def _settle(self, first: Cells) -> None:
        for cells in chain([first], self._blocks()):
            column = self._column(cells)
            if _trimmed(column, self._numbers.missing).is_not_null().any():
                self._settle_by(cells, column)
                return

    def _settle_by(self, cells: Cells, column: pl.Series) -> None:
        self._settled = True
        self._spelling = date_spelling(column, self._numbers.missing)
        if self._spelling not in (None, "compact") or len(self._places) > 1:
            return
        values = self._numbers.read_leniently(cells, self._places)[0]
        values = values[np.isfinite(values)]
        # 20240101 and 45292.5 are dates only where the name says so; under "time" they may count ticks.
        says_date = "date" in cells.names[self._places[0]].lower()
        if len(values) and values.max() < 1e8 and not says_date:
            self._spelling = None
        self._scale = epoch_scale(values)
        self._serial = says_date and bool(len(values)) and bool(((values > 2e4) & (values < 7e4)).all())

    def _swapped(self) -> bool:
        return self._spelling == "either" and not self._dayfirst

    def _settle_order(self, cells: Cells, parts: dict[str, Array]) -> None:
        """Whether the day or the month comes first."""
        if self._guessed and (shown := _order_shown(parts)) is not None:
            if shown != self._dayfirst:
                self._notes.once("order", f"the dates turn out to have dayfirst={str(shown).lower()}")
            self._dayfirst, self._guessed = shown, False
        if self._dayfirst is not None:
            return
        texts = _trimmed(self._column(cells), self._numbers.missing).drop_nulls()
        later = (_parts(_trimmed(self._column(block), []), "either") for block in self._blocks())
        self._dayfirst = next((s for s in map(_order_shown, chain([parts], later)) if s is not None), None)
        if self._dayfirst is None and len(texts):
            # Of two readings, the one in which less time passes; dots are day first wherever they are used.
            self._dayfirst = _span(_dates(parts, False)) < _span(_dates(parts, True)) or "." in texts[0][:3]
            self._guessed = True
            first = "day" if self._dayfirst else "month"
            self._notes.once(
                "dayfirst",
                f"dates such as {texts[0]!r} can be read two ways; took the {first} to come first. "
                "Set dayfirst=true or dayfirst=false to decide",
            )

    def _clock(self, parts: dict[str, Array]) -> Array:
        """Seconds since the first midnight. A step from late evening to early morning passes another."""
        seconds = _micros_of_day(parts, hours=100) / 1e6 + _DAY * np.nan_to_num(parts["days"])
        rows = np.flatnonzero(np.isfinite(seconds))
        if len(rows):
            steps = np.diff(seconds[rows], prepend=self._last_clock)
            turns = (np.abs(steps) > 0.75 * _DAY) & (np.abs(steps) < _DAY)
            midnights = self._midnights - np.cumsum(np.where(turns, np.sign(steps), 0))
            self._last_clock, self._midnights = seconds[rows[-1]], int(midnights[-1])
            seconds[rows] += _DAY * midnights
        return seconds

    def _refuse(self, cells: Cells, unread: Array) -> None:
        if unread.any():
            row = int(unread.argmax())
            shown = quoted([" ".join(as_text(cells.column(place))[row] or "" for place in self._places)])
            order = ", set dayfirst=" if self._spelling == "either" else ""
            raise InputError(
                f"{self._notes.source}, {cells.where(row)}, column {quoted([cells.names[self._places[0]]])}: "
                f"{shown} cannot be read as a time like the others; "
                f"correct it{order}, or leave the column out with ignore="
            )


def _trimmed(column: pl.Series, missing: list[str]) -> pl.Series:
    texts = as_text(column).str.strip_chars().str.to_lowercase()
    return texts.set(texts.is_in(missing).fill_null(False), None)


def _parts(texts: pl.Series, spelling: str) -> dict[str, Array]:
    """The fields of each stamp as floats, NaN where it has none."""
    parts = {}
    for field in texts.str.extract_groups(DATES[spelling]).struct.unnest():
        name = field.name
        if name == "month" and spelling in ("day month", "month day", "ctime"):
            field = field.str.head(3).replace_strict(_MONTHS, default=None, return_dtype=pl.Int64)
        elif name == "fraction":
            field = field.str.pad_end(6, "0").str.head(6)
        elif name in ("half", "sign"):
            field = field.is_in(["pm", "-"])
        parts[name] = field.cast(pl.Float64).to_numpy()
    return parts


def _span(dates: Array) -> int:
    micros = dates[np.isfinite(dates)].view(np.int64)
    return int(np.ptp(micros)) if len(micros) else 0


def _order_shown(parts: dict[str, Array]) -> bool | None:
    """True where a first number is above 12, false where a second one is."""
    days, months = (parts["day"] > 12).sum(), (parts["month"] > 12).sum()
    return bool(days >= months) if days or months else None


def _micros_of_day(parts: dict[str, Array], hours: int) -> Array:
    def part(name: str) -> Array:
        return np.nan_to_num(parts.get(name, 0.0))

    hour, minute = parts["hour"], parts["minute"]
    if "half" in parts:
        hour = np.where(np.isnan(parts["half"]), hour, hour % 12 + 12 * parts["half"])
    zone = (1 - 2 * part("sign")) * (60 * part("zone_hour") + part("zone_minute"))
    micros = ((hour * 60 + minute - zone) * 60 + part("second")) * 1e6 + part("fraction")
    return np.where((hour < hours) & (minute < 60) & (part("second") <= 60), micros, np.nan)


def _dates(parts: dict[str, Array], swapped: bool) -> Array:
    year, month = parts["year"], parts["month"]
    day = parts.get("day", np.ones(len(year)))
    if swapped:
        day, month = month, day
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    micros = np.zeros(len(year))
    if "hour" in parts:
        micros = np.where(np.isnan(parts["hour"]), 0, _micros_of_day(parts, hours=25))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & np.isfinite(micros)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).view("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    valid &= days.astype("datetime64[M]") == months  # no 30 February
    time = days.astype("datetime64[us]") + np.where(valid, micros, 0).astype(np.int64)
    return np.where(valid, time, np.datetime64("NaT", "us"))
