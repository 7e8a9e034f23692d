"""Time stamps that come one message at a time, where no later row can settle how they are spelled."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.io.timeline import epoch_scale, from_epoch

_NAIVE_EPOCH, _EPOCH = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_NOT_A_TIME = np.iinfo(np.int64).min


def read_stamps(
    values: Sequence[Any], dated: bool | None, time_format: str | None = None
) -> tuple[Array | None, list[int]]:
    """Read ISO 8601 dates, numbers since 1970 in s, ms, µs or ns, or other numbers.

    Args:
        values: n texts or numbers. None and "" are missing.
        dated: whether the stream's stamps are dates, or None to go by most of these.
        time_format: a `strptime` pattern for text.

    Returns:
        (n,) dates in UTC or numbers, or None while the stream has had no stamp; and the rows that cannot be read.

    Examples:
        >>> time, unread = read_stamps(["2024-03-15T10:00+01:00", 1710493260, "soon"], None)
        >>> time.astype("datetime64[m]").astype(str).tolist(), unread
        (['2024-03-15T09:00', '2024-03-15T09:01', 'NaT'], [2])
    """
    if dated is not False and not time_format and (time := _all_iso(values)) is not None:
        return time, []
    micros, numbers, unread = [_NOT_A_TIME] * len(values), [math.nan] * len(values), []
    dates = plain = 0
    for row, value in enumerate(values):
        if value is None or value == "" or value != value:
            continue
        try:
            if isinstance(read := _date_or_number(value, time_format), datetime):
                micros[row] = (read - (_EPOCH if read.tzinfo else _NAIVE_EPOCH)) // _MICROSECOND
                dates += 1
            else:
                numbers[row] = read
                plain += 1
        except (ValueError, TypeError, OverflowError):
            unread.append(row)
    if dated is None and not dates + plain:
        return None, unread
    time = np.array(micros).view("datetime64[us]")
    if not plain and dated is not False:
        return time, unread
    ticks = np.array(numbers)
    scale = None if dated is False else epoch_scale(ticks)
    if not (dated or (dated is None and (scale or dates >= plain))):
        return ticks, unread + np.flatnonzero(~np.isnat(time)).tolist()
    if scale:
        time = np.where(np.isnan(ticks), time, from_epoch(ticks, scale))
    return time, unread + np.flatnonzero(np.isnat(time) & ~np.isnan(ticks)).tolist()


def _all_iso(values: Sequence[Any]) -> Array | None:
    """The usual stamps, several times as fast: all ISO 8601, and all with a zone or all without."""
    try:
        dates = list(map(datetime.fromisoformat, values))
        epoch = _EPOCH if dates[0].tzinfo else _NAIVE_EPOCH
        micros = [(date - epoch) // _MICROSECOND for date in dates]
    except (ValueError, TypeError, IndexError):
        return None
    return np.array(micros).view("datetime64[us]") if values[0][4] == "-" else None


def _date_or_number(value: Any, time_format: str | None) -> datetime | float:
    if time_format:
        return datetime.strptime(str(value).strip(), time_format)
    if isinstance(value, str) and (value[4:5] in ("-", "/") or ":" in value):
        return datetime.fromisoformat(value.strip().replace("/", "-"))
    if isinstance(value, bool) or not math.isfinite(number := float(value)):
        raise ValueError(value)
    return number
