"""Time values as they appear in alarms, and as seconds for the clock."""

import datetime
import math
from typing import Any

import numpy as np

from scusum.data.trajectory import Array


def stamp(value: Any) -> str | int | float | None:
    """One time value, ready for JSON: ISO 8601 for a date, a number for a number, None where missing."""
    if value is None or value != value:  # NaN and every library's NaT
        return None
    if isinstance(value, np.datetime64):
        unit = next((u for u in ("s", "ms", "us") if value.astype(f"datetime64[{u}]") == value), "ns")
        return str(np.datetime_as_string(value, unit=unit))  # type: ignore[call-overload]
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = value / np.timedelta64(1, "s")
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        if not math.isfinite(value):
            return None
        number = float(value)
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    return str(value)


def epoch_seconds(time: Array | None) -> Array | None:
    """Dates as seconds since 1970, NaN where one is missing. None unless they are dates."""
    if time is None or time.dtype.kind != "M":
        return None
    return (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def epoch_second(value: Any) -> float:
    """The same for one time value of any kind. A date with a time zone counts in UTC, as in a file."""
    if isinstance(value, str):
        try:
            value = datetime.datetime.fromisoformat(value)
        except ValueError:
            return math.nan
    if value is None or value != value:
        return math.nan
    if isinstance(value, datetime.datetime):
        return (value if value.tzinfo else value.replace(tzinfo=datetime.UTC)).timestamp()
    if isinstance(value, np.datetime64 | datetime.date):
        return float((np.datetime64(value) - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    return math.nan
