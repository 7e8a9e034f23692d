"""Time values as they appear in alarms."""

import datetime
import math
from typing import Any

import numpy as np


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
