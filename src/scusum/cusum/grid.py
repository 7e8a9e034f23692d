"""The stopping rule of equation (19), run over many thresholds or from many starts, in compiled code."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scusum.compiled import compiled
from scusum.cusum.lanes import STEPS, in_lanes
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


def first_passages(s: Array, starts: Array, b: float, M: float, longest: int) -> Array:
    """Frames from each start up to and including the alarm, at most `longest`. `s` is read as a ring."""
    return first_passages_of_each(s, starts, [b], [M], longest)[0]


def first_passages_of_each(
    s: Array, starts: Array, b: Sequence[float], M: Sequence[float], longest: int
) -> Array:
    """`first_passages` of the rules (b[k], M[k]), of shape (rules, starts)."""
    ring, thresholds = np.resize(np.asarray(s, np.float64), len(s) + longest + STEPS), in_lanes(b)
    quiet = np.zeros((len(starts), len(thresholds)))
    _count_quiet(ring, np.asarray(starts, np.int64), thresholds, in_lanes(M), longest, quiet)
    return np.minimum(quiet.T[: len(b)] + 1, longest).astype(np.int64, order="C")


@compiled
def _count_quiet(s: Array, starts: Array, b: Array, M: Array, longest: int, quiet: Array) -> None:
    """The frames before each rule's first alarm. Counting may stop at `longest`."""
    W, top, frames, some = np.empty(len(b)), np.empty(len(b)), np.empty(len(b)), np.empty(STEPS)
    for row, start in enumerate(starts):
        for k in range(len(b)):
            W[k] = top[k] = frames[k] = 0.0
        for first in range(start, start + longest, STEPS):
            for n in range(STEPS):
                some[n] = s[np.uint64(first + n)]
            waiting = 0
            for k in range(len(b)):
                own, high, count = W[k], top[k], frames[k]
                for n in range(STEPS):
                    own = step(own, some[n], M[k])
                    high = own if high < own else high
                    count += 1.0 if high < b[k] else 0.0
                W[k], top[k], frames[k] = own, high, count
                waiting += high < b[k]
            if not waiting:
                break
        for k in range(len(b)):
            quiet[row, k] = frames[k]
