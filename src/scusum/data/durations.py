"""Settings that are a number of frames or a duration, such as 90min."""

import re
from datetime import timedelta
from typing import Any

from scusum.errors import InputError, require_positive

_UNITS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3_600, "d": 86_400, "w": 604_800, "y": 31_557_600}


def seconds_of(name: str, value: Any) -> float | None:
    """The seconds in a duration, or None for a number of frames. `name` is the setting's, for messages."""
    if isinstance(value, timedelta):
        return require_positive(name, value.total_seconds())
    if not isinstance(value, str):
        require_positive(name, value)
        return None
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*([a-zA-Z]+)\s*", value)
    if not found or found[2].lower() not in _UNITS or not float(found[1]):
        raise InputError(
            f"{name}={value!r} must be a number of frames, or a duration such as 90min, 12h or 30d. "
            f"The units are {', '.join(_UNITS)}."
        )
    return float(found[1]) * _UNITS[found[2].lower()]


def in_frames(name: str, value: Any, period: float | None) -> float:
    """The setting as a number of frames, given the seconds between frames."""
    seconds = seconds_of(name, value)
    if seconds is None:
        return value  # type: ignore[no-any-return]
    if not period:
        raise InputError(
            f"{name}={value} is a duration, but the data has no time stamps. Give a number of frames, "
            "or name the time column with time=."
        )
    return seconds / period
