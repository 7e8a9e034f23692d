"""From the text of time stamps to their fields, and from those to dates."""

import numpy as np
import polars as pl

from scusum.data.trajectory import Array
from scusum.io.tables.cells import as_text
from scusum.io.tables.spellings import DATES

_MONTHS = {name: i for i, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
_PLAIN_ISO = r"^[12][0-9]{3}-[0-9]{2}-[0-9]{2}[t ][0-9]{2}:[0-9]{2}:[0-5][0-9](?:\.[0-9]{1,6})?z?$"
_SAMPLE_CELLS = 50
DAY = 86_400


def date_spelling(column: pl.Series, missing: list[str]) -> str | None:
    """The key of `DATES` that fits most of a column's first cells, if any does."""
    texts = trimmed(column.drop_nulls(), missing).drop_nulls().head(_SAMPLE_CELLS)
    if not len(texts):
        return None
    fitting = (name for name, pattern in DATES.items() if 2 * texts.str.contains(pattern).sum() > len(texts))
    spelling = next(fitting, None)
    if spelling == "either" and "dotted clock" in fitting:  # 18.00.00 is no date
        parts = fields_of(texts, spelling)
        if all(np.isnat(dates_from(parts, swapped)).mean() > 0.1 for swapped in (False, True)):
            return "dotted clock"
    return spelling


def trimmed(column: pl.Series, missing: list[str]) -> pl.Series:
    """A column as trimmed lower-case text, null where it is missing."""
    texts = as_text(column).str.strip_chars().str.to_lowercase()
    return texts.set(texts.is_in(missing).fill_null(False), None)


def fields_of(texts: pl.Series, spelling: str) -> dict[str, Array]:
    """The fields of each stamp as floats, NaN where it has none."""
    parts = {}
    for part in texts.str.extract_groups(DATES[spelling]).struct.unnest():
        name = part.name
        if name == "month" and spelling in ("day month", "month day", "ctime"):
            part = part.str.head(3).replace_strict(_MONTHS, default=None, return_dtype=pl.Int64)
        elif name == "fraction":
            part = part.str.pad_end(6, "0").str.head(6)
        elif name in ("half", "sign"):
            part = part.is_in(["pm", "-"])
        parts[name] = part.cast(pl.Float64).to_numpy()
    return parts


def plain_iso(texts: pl.Series) -> Array | None:
    """Stamps that are all like 2024-03-15 14:05:00.25, read several times as fast. None if any is not."""
    if texts.has_nulls() or not texts.str.contains(_PLAIN_ISO).all():
        return None
    pattern = f"%Y-%m-%d{texts[0][10]}%H:%M:%S%.f{'z' * texts[0].endswith('z')}"
    time = texts.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    return None if time.has_nulls() else time.to_numpy()


def are_fractions_of_days(values: Array) -> bool:
    """Whether numbers such as 45365.3333333 fall on whole seconds of a day, and not by being round decimals."""

    def on_grid(steps: float, tolerance: float) -> bool:
        return bool((np.abs(values * steps - np.rint(values * steps)) < tolerance).all())

    return on_grid(DAY, 0.01) and not on_grid(1e4, 1e-4)


def span_of(dates: Array) -> int:
    """The microseconds from the earliest date to the latest."""
    micros = dates[np.isfinite(dates)].view(np.int64)
    return int(np.ptp(micros)) if len(micros) else 0


def order_shown(parts: dict[str, Array]) -> bool | None:
    """True where a first number is above 12, false where a second one is."""
    days, months = (parts["day"] > 12).sum(), (parts["month"] > 12).sum()
    return bool(days >= months) if days or months else None


def micros_of_day(parts: dict[str, Array], hours: int) -> Array:
    """The microseconds since midnight UTC; NaN where a field is out of range, as the hour is from `hours` on."""

    def part(name: str) -> Array:
        return np.nan_to_num(parts.get(name, 0.0))

    hour, minute = parts["hour"], part("minute")
    if "half" in parts:
        hour = np.where(np.isnan(parts["half"]), hour, hour % 12 + 12 * parts["half"])
    zone = (1 - 2 * part("sign")) * (60 * part("zone_hour") + part("zone_minute"))
    micros = ((hour * 60 + minute - zone) * 60 + part("second")) * 1e6 + part("fraction")
    return np.where((hour < hours) & (minute < 60) & (part("second") <= 60), micros, np.nan)


def dates_from(parts: dict[str, Array], swapped: bool) -> Array:
    """The dates that these fields spell, NaT where there is no such date. `swapped` exchanges day and month."""
    year, month = parts["year"], parts["month"]
    day = parts.get("day", np.ones(len(year)))
    if swapped:
        day, month = month, day
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    micros = np.zeros(len(year))
    if "hour" in parts:
        micros = np.where(np.isnan(parts["hour"]), 0, micros_of_day(parts, hours=25))
    valid = np.isfinite(year) & (month >= 1) & (month <= 12) & (day >= 1) & np.isfinite(micros)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).view("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    valid &= days.astype("datetime64[M]") == months  # no 30 February
    time = days.astype("datetime64[us]") + np.where(valid, micros, 0).astype(np.int64)
    return np.where(valid, time, np.datetime64("NaT", "us"))
