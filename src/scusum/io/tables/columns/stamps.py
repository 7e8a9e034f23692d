"""From the text of time stamps to their fields, and from those to dates."""

import re
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

import numpy as np
import polars as pl

from scusum.data.trajectory import Array
from scusum.io.tables.cells import as_text
from scusum.io.tables.spellings import COMPACT, DATES, Kind, kind_of

_MONTHS = {name: i for i, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
_PLAIN_ISO = r"^[12][0-9]{3}-[0-9]{2}-[0-9]{2}[t ][0-9]{2}:[0-9]{2}:[0-5][0-9](?:\.[0-9]{1,6})?z?$"
_SAMPLE_CELLS = 50
DAY = 86_400
LEAP_YEAR = 2000  # in which every day without a year exists

Fields = dict[str, Array]  # "year", "hour" and so on as (n,) floats, NaN where a stamp has none


def trimmed(column: pl.Series, missing: list[str]) -> pl.Series:
    """A column as trimmed lower-case text, null where it is missing."""
    text = pl.lit(as_text(column)).str.strip_chars().str.to_lowercase()
    return pl.select(pl.when(~text.is_in(missing)).then(text)).to_series()


def first_texts(column: pl.Series, missing: list[str]) -> tuple[str, ...]:
    """A column's first cells that are not missing, as trimmed lower-case text."""
    texts = tuple(text.strip().lower() for text in as_text(column.head(_SAMPLE_CELLS)).to_list() if text)
    if len(column) <= _SAMPLE_CELLS or (len(texts) == _SAMPLE_CELLS and set(texts).isdisjoint(missing)):
        return tuple(text for text in texts if text not in missing)
    return tuple(trimmed(column, missing).drop_nulls().head(_SAMPLE_CELLS))


def date_spelling(column: pl.Series, missing: list[str]) -> str | None:
    """The key of `DATES` that reads the most of a column's first cells, if that is over half."""
    return _spelling_of(first_texts(column, missing))


@lru_cache(256)
def _spelling_of(cells: tuple[str, ...]) -> str | None:
    half, counts = len(cells) / 2, {}
    are_numbers = sum(kind_of(cell) is Kind.NUMBER for cell in cells) > half
    for name in COMPACT if are_numbers else DATES:  # 14.3 is no day
        if sum(bool(re.match(DATES[name], cell)) for cell in cells) > half:
            fields = fields_of(pl.Series(cells), name)
            dates = [dates_from(fields, swap) for swap in {False, is_ambiguous(name)} if has_date(fields)]
            counts[name] = np.isfinite(dates or [seconds_from(fields)]).any(axis=0).sum()
    return next((name for name, count in counts.items() if count == max(counts.values()) > half), None)


def is_ambiguous(spelling: str | None) -> bool:
    """Whether the day and the month may be the other way round."""
    return str(spelling).startswith("DD/MM")


def has_date(fields: Fields) -> bool:
    """Whether these are more than a clock's."""
    return "year" in fields or "month" in fields


def fields_of(texts: pl.Series, spelling: str) -> Fields:
    """The fields of stamps, by a key of `DATES`, a regular expression or a strptime pattern."""
    if "%" in spelling:
        return _parsed(texts, spelling)
    fields = {}
    texts = texts.str.replace("(:[0-9]{2})-", "$1 -")  # in 08:00-05:00, the 05 is no second
    for part in texts.str.extract_groups(DATES.get(spelling, spelling)).struct.unnest():
        name = part.name
        if name == "month_name":
            name, part = "month", part.replace_strict(_MONTHS, default=None, return_dtype=pl.Int64)
        elif name == "fraction":
            part = part.str.pad_end(6, "0").str.head(6)
        elif name in ("half", "sign"):
            part = part.is_in(["pm", "-"])
        fields[name] = part.cast(pl.Float64).to_numpy()
    return fields


def _parsed(texts: pl.Series, pattern: str) -> Fields:
    has_year, has_day = re.search("%[YyGcx]", pattern), re.search("%[mbBdj]", pattern)
    pattern, prefix = (pattern, "") if has_year else ("%Y|" + pattern, f"{LEAP_YEAR}|")
    names = ["year", "month", "day", "hour", "minute", "second", "fraction", "zone_minute"]
    rows = np.full((len(texts), len(names)), np.nan)
    for row, text in enumerate(texts):
        with suppress(ValueError, AttributeError):  # it does not fit, or is missing
            time = datetime.strptime(prefix + text.upper(), pattern)
            offset = time.utcoffset()
            rows[row] = *time.timetuple()[:6], time.microsecond, offset.total_seconds() / 60 if offset else 0
    return dict(list(zip(names, rows.T, strict=True))[0 if has_year else 1 if has_day else 3 :])


def plain_iso(texts: pl.Series) -> Array | None:
    """Stamps that are all like 2024-03-15 14:05:00.25, read several times as fast. None if any is not."""
    if texts.has_nulls() or not texts.str.contains(_PLAIN_ISO).all():
        return None
    pattern = f"%Y-%m-%d{texts[0][10]}%H:%M:%S%.f{'z' * texts[0].endswith('z')}"
    time = texts.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    return None if time.has_nulls() else time.to_numpy()


def seconds_from(fields: Fields, hours: int = 100) -> Array:
    """The seconds since midnight UTC; NaN where a field is out of range, as the hour is from `hours` on."""

    def field(name: str) -> Array:
        return np.nan_to_num(fields.get(name, 0.0))

    hour, minute, second = fields["hour"], field("minute"), field("second")
    if "half" in fields:
        hour = np.where(np.isnan(fields["half"]), hour, hour % 12 + 12 * fields["half"])
    zone = (1 - 2 * field("sign")) * (60 * field("zone_hour") + field("zone_minute"))
    seconds = DAY * field("days") + (hour * 60 + minute - zone) * 60 + second + field("fraction") / 1e6
    return np.where((hour < hours) & (minute < 60) & (second <= 60), seconds, np.nan)


def later_by(time: Array, seconds: Array) -> Array:
    """Dates or numbers, plus seconds."""
    return time + (np.rint(seconds * 1e6).astype("timedelta64[us]") if time.dtype.kind == "M" else seconds)


def dates_from(fields: Fields, swapped: bool = False) -> Array:
    """The dates that these fields spell, NaT where there is no such date. `swapped` exchanges day and month."""
    ones = np.ones(len(next(iter(fields.values()))))
    month, day = fields.get("month", ones), fields.get("day", fields.get("yday", ones))
    if swapped:
        day, month = month, day
    year = fields.get("year", np.nan * ones)
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (np.isfinite(year) | ("month" in fields))
    months = np.where(valid, (np.nan_to_num(year, nan=LEAP_YEAR) - 1970) * 12 + month - 1, 0).astype(np.int64)
    days = months.view("M8[M]").astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    if "yday" in fields:
        valid &= (days - days.astype("M8[Y]")).view(np.int64) + 1 == fields["yday"]
    if "month" in fields:
        valid &= days.astype("M8[M]").view(np.int64) == months  # no 30 February
    seconds = np.where(np.isnan(fields["hour"]), 0, seconds_from(fields, 25)) if "hour" in fields else 0
    return later_by(days.astype("M8[us]"), np.where(valid, seconds, np.nan))
