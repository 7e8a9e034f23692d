"""What the time stamps of a stream say: its period, its gaps, and rows out of order."""

from collections.abc import Callable

import numpy as np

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


class Timeline:
    """Follows a stream's stamps chunk by chunk, all its groups at once.

    A row is judged by the rows before it alone. So the breaks do not depend on where chunks end, and
    after a lasting change of rate the new step soon counts as usual instead of breaking every pair.

    Args:
        gap: a step of more than this many usual ones is a gap.
        notes: the stream's notes.

    Attributes:
        period: the usual step, in seconds for dates; None until there has been one.
    """

    def __init__(self, gap: float, notes: Notes) -> None:
        self.gap = gap
        self.period: float | None = None
        self._notes = notes
        self._first_steps = np.zeros(0)
        # For each group: its latest stamp, the rows since then, and its latest forward steps.
        self._last, self._unstamped, self._recent = np.zeros(0), np.zeros(0), np.zeros((0, RECENT_STEPS))

    def breaks(self, time: Array, groups: Array | None, where: Callable[[int], str]) -> Array:
        """The rows of the next chunk that do not follow on from their group's row before.

        Args:
            time: (n,) dates or numbers.
            groups: (n,) each row's group, numbered from 0, or None.
            where: names a row, for messages.
        """
        order = slice(None) if groups is None else np.argsort(groups, kind="stable")
        owners = np.zeros(len(time), np.int64) if groups is None else groups[order]
        self._make_room(int(owners[-1]) + 1)
        dated = time.dtype.kind == "M"
        ticks = (
            np.where(np.isnat(time), np.nan, time.astype("datetime64[us]").view(np.int64)) if dated else time
        )
        steps, gaps = np.empty(len(time)), np.empty(len(time), bool)
        steps[order] = own = self._steps(ticks[order], owners) / (1e6 if dated else 1)
        gaps[order] = self._gaps(own, owners)
        if len(self._first_steps) < PERIOD_STEPS and (steps > 0).any():
            self._first_steps = np.concatenate([self._first_steps, steps[steps > 0]])[:PERIOD_STEPS]
            self.period = float(f"{np.median(self._first_steps):.9g}")
        mixed = "; if the rows come from several streams, set group=, and if each is one channel's, pivot="
        mixed = mixed if groups is None else ""
        for found, text in (
            (steps < 0, "rows are out of order in time, first at {}; they are not sorted, and no pair spans "
             "a step back" + mixed),
            (steps == 0, "time stamps are repeated, first at {}; every row is kept" + mixed),
            (gaps, f"has gaps in time of over {self.gap:g} usual steps, first before {{}}; no pair spans one "
             "(gap= sets the factor)"),
        ):  # fmt: skip
            if found.any():
                self._notes.once(text.format(where(int(found.argmax()))), text)
        return np.flatnonzero(gaps | (steps < 0))

    def _make_room(self, groups: int) -> None:
        if groups > len(self._last):
            more = max(groups - len(self._last), len(self._last))
            self._last = np.append(self._last, np.full(more, np.nan))
            self._unstamped = np.append(self._unstamped, np.zeros(more))
            self._recent = np.vstack([self._recent, np.full((more, RECENT_STEPS), np.nan)])

    def _steps(self, ticks: Array, owners: Array) -> Array:
        """The time since the row before, for rows sorted by group. Rows without a stamp share a step evenly."""
        starts, ends = _runs(owners)
        places = np.arange(len(ticks)) + np.repeat(self._unstamped[owners[starts]] - starts, ends - starts)
        self._unstamped[owners[starts]] += ends - starts
        steps, rows = np.full(len(ticks), np.nan), np.flatnonzero(np.isfinite(ticks))
        if len(rows):
            ticks, places, owners = ticks[rows], places[rows], owners[rows]
            starts, ends = _runs(owners)
            before, places_before, groups = np.roll(ticks, 1), np.roll(places, 1), owners[starts]
            before[starts], places_before[starts] = self._last[groups], -1
            with np.errstate(over="ignore"):
                steps[rows] = np.clip(ticks - before, -1e300, 1e300) / (places - places_before)
            self._last[groups] = ticks[ends - 1]
            self._unstamped[groups] -= places[ends - 1] + 1
        return steps

    def _gaps(self, steps: Array, owners: Array) -> Array:
        gaps, rows = np.zeros(len(steps), bool), np.flatnonzero(steps > 0)
        if not len(rows):
            return gaps
        steps, owners, window = steps[rows], owners[rows], np.arange(RECENT_STEPS)
        starts, ends = _runs(owners)
        # One array holds, group after group, the steps that are remembered and then the new ones.
        shifts = RECENT_STEPS * np.arange(len(starts))
        firsts = np.arange(len(rows)) + np.repeat(shifts, ends - starts)
        known = np.empty(len(rows) + RECENT_STEPS * len(starts))
        known[(starts + shifts)[:, None] + window] = self._recent[owners[starts]]
        known[firsts + RECENT_STEPS] = steps
        # Medians are slow, and only a step far above its group's smallest needs its own.
        smallest = np.repeat(np.fmin.reduceat(known, starts + shifts), ends - starts)
        suspects = np.flatnonzero(steps / self.gap > smallest)
        windows = np.sort(known[firsts[suspects, None] + window], axis=1)
        usual = windows[np.arange(len(windows)), np.isfinite(windows).sum(axis=1) // 2]
        gaps[rows[suspects]] = steps[suspects] / self.gap > usual
        self._recent[owners[starts]] = known[(ends + shifts)[:, None] + window]
        return gaps


def _runs(values: Array) -> tuple[Array, Array]:
    """Where each run of equal values starts and ends."""
    edges = np.concatenate([[0], np.flatnonzero(values[1:] != values[:-1]) + 1, [len(values)]])
    return edges[:-1], edges[1:]
