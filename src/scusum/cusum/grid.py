"""The stopping rule of equation (19), run over many thresholds or from many starts, in compiled code."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scusum.compiled import compiled
from scusum.cusum.recursion import bound, step
from scusum.data.trajectory import Array


class Intervals(NamedTuple):
    """The number, sum and sum of squares of the times between alarms, each of shape (len(M), len(b))."""

    count: Array  # type: ignore[assignment]
    total: Array
    squares: Array


def scan_grid(streams: Sequence[Array], b: Sequence[float] | Array, M: Sequence[float | None]) -> Intervals:
    """Run the CUSUM for each (M, b). It starts from zero in each stream of increments and after each alarm.

    The time since a stream's last alarm carries into the next stream.
    """
    thresholds = np.asarray(b, np.float64)
    ascending = np.argsort(thresholds)
    found = np.zeros((3, len(M), len(thresholds)))
    for row, truncation in enumerate(M):
        count, last, squares = np.zeros((3, len(thresholds)))
        clock = 0
        for stream in streams:
            s = np.ascontiguousarray(stream, np.float64)
            _scan(s, thresholds[ascending], bound(truncation), clock, count, last, squares)
            clock += len(s)
        found[:, row, ascending] = count, last, squares
    return Intervals(found[0].astype(np.int64), found[1], found[2])


@compiled
def _scan(s: Array, b: Array, M: float, clock: int, count: Array, last: Array, squares: Array) -> None:
    # Until the statistic that never restarts has reached a threshold, that threshold's own equals it. When
    # it is back at zero, so are they all. Only the `active` lowest thresholds need any work.
    W = np.zeros(len(b))
    top, active = 0.0, 0
    for n in range(len(s)):
        before, increment = top, s[n]
        top = step(top, increment, M)
        if active == 0 and top < b[0]:
            continue
        while active < len(b) and top >= b[active]:
            W[active] = before
            active += 1
        now = float(clock + n + 1)
        for k in range(active):
            value = step(W[k], increment, M)
            alarm = value >= b[k]
            gap = now - last[k] if alarm else 0.0
            W[k] = 0.0 if alarm else value
            count[k] += 1.0 if alarm else 0.0
            last[k] += gap
            squares[k] += gap * gap
        if top == 0.0:
            active = 0


@compiled
def first_passages(s: Array, starts: Array, b: float, M: float, longest: int) -> Array:
    """Frames from each start up to and including the alarm, at most `longest`. `s` is read as a ring."""
    frames = np.full(len(starts), longest)
    for k in range(len(starts) - 1, -1, -1):
        W, at = 0.0, starts[k]
        lead = starts[k + 1] - at if k + 1 < len(starts) else 0
        lead = lead if lead > 0 else longest + 1
        for n in range(longest):
            W = step(W, s[at], M)
            if b <= W:
                frames[k] = n + 1
                break
            # The statistic from the next start is never the higher one. So from this zero on, they are equal.
            if n + 1 >= lead and W == 0.0:
                frames[k] = min(lead + frames[k + 1], longest)
                break
            at = at + 1 if at + 1 < len(s) else 0
    return frames
