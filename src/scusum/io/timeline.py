"""What the time stamps of a stream say: its period, its gaps, and rows out of order."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from scusum.data.groups import group_rows
from scusum.data.notes import Notes
from scusum.data.trajectory import Array

RECENT_STEPS = 31  # a gap is judged against the median of this many steps before it
PERIOD_STEPS = 1000  # the period is the median of a stream's first steps
_EPOCH_SECONDS = (6e8, 4.2e9)  # the years 1989 to 2103


def epoch_scale(values: Array) -> float | None:
    """Units in a second, if these numbers are dates as seconds, ms, µs or ns since 1970."""
    values = values[np.isfinite(values)]
    if len(values):
        middle = np.sort(values)[len(values) // 2]
        for scale in (1.0, 1e3, 1e6, 1e9):
            if _EPOCH_SECONDS[0] <= middle / scale <= _EPOCH_SECONDS[1]:
                return scale
    return None


def from_epoch(values: Array, scale: float | None) -> Array:
    """Numbers since 1970 as dates; without a scale, the numbers themselves."""
    if scale is None:
        return values
    possible = np.abs(values) < 2e11 * scale
    micros = np.rint(np.where(possible, values, 0) * (1e6 / scale)).astype(np.int64)
    return np.where(possible, micros.view("datetime64[us]"), np.datetime64("NaT", "us"))


@dataclass
class _Past:
    """What is remembered of one group."""

    last: Array  # its latest stamp, or empty
    unstamped: int = 0  # rows since that stamp
    steps: Array = field(default_factory=lambda: np.full(RECENT_STEPS, np.nan))


class Timeline:
    """Follows a stream's stamps chunk by chunk.

    A row is judged by the rows before it alone. So the breaks do not depend on where chunks end, and
    after a lasting change of rate the new step soon counts as usual instead of breaking every pair.
    """

    def __init__(self, gap: float, notes: Notes) -> None:
        self.gap = gap
        self.period: float | None = None
        self._notes = notes
        self._pasts: dict[str, _Past] = {}
        self._first_steps = np.zeros(0)

    def breaks(self, time: Array, groups: Array | None, where: Callable[[int], str]) -> Array:
        """The rows of this chunk that do not follow on from their group's row before."""
        steps, gaps = np.full(len(time), np.nan), np.zeros(len(time), bool)
        for name, rows in [("", slice(None))] if groups is None else group_rows(groups):
            if name not in self._pasts:
                self._pasts[name] = _Past(time[:0].copy())
            past = self._pasts[name]
            steps[rows] = own = _steps(time[rows], past)
            gaps[rows] = self._gaps(own, past)
        if len(self._first_steps) < PERIOD_STEPS and (steps > 0).any():
            self._first_steps = np.concatenate([self._first_steps, steps[steps > 0]])[:PERIOD_STEPS]
            self.period = float(f"{np.median(self._first_steps):.9g}")
        interleaved = "" if groups is not None else "; if the rows come from several streams, set group="
        for found, text in (
            (steps < 0, "rows are out of order in time, first at {}; they are not sorted, and no pair spans "
             "a step back" + interleaved),
            (steps == 0, "time stamps are repeated, first at {}; every row is kept" + interleaved),
            (gaps, f"has gaps in time of over {self.gap:g} usual steps, first before {{}}; no pair spans one "
             "(gap= sets the factor)"),
        ):  # fmt: skip
            if found.any():
                self._notes.once(text, text.format(where(int(found.argmax()))))
        return np.flatnonzero(gaps | (steps < 0))

    def _gaps(self, steps: Array, past: _Past) -> Array:
        gaps = np.zeros(len(steps), bool)
        forward = np.flatnonzero(steps > 0)
        if len(forward):
            known = np.concatenate([past.steps, steps[forward]])
            # Medians are slow, and only a step far above the smallest one needs its own.
            suspects = np.flatnonzero(steps[forward] / self.gap > np.fmin.reduce(known))
            if len(suspects):
                windows = np.sort(known[suspects[:, None] + np.arange(RECENT_STEPS)], axis=1)
                usual = windows[np.arange(len(windows)), np.isfinite(windows).sum(axis=1) // 2]
                gaps[forward[suspects]] = steps[forward[suspects]] / self.gap > usual
            past.steps = known[-RECENT_STEPS:].copy()
        return gaps


def _steps(time: Array, past: _Past) -> Array:
    """The time since the row before, in seconds for dates. Rows without a stamp share a step evenly."""
    steps = np.full(len(time), np.nan)
    rows = np.flatnonzero(np.isfinite(time))
    if not len(rows):
        past.unstamped += len(time)
        return steps
    stamps = np.concatenate([past.last, time[rows]])
    places = np.concatenate([[-1 - past.unstamped], rows]) if len(past.last) else rows
    with np.errstate(over="ignore"):
        elapsed = np.diff(stamps)
    if time.dtype.kind == "M":
        elapsed = elapsed / np.timedelta64(1, "s")
    steps[places[1:]] = np.clip(elapsed, -1e300, 1e300) / np.diff(places)
    past.last, past.unstamped = stamps[-1:].copy(), len(time) - 1 - int(rows[-1])
    return steps
