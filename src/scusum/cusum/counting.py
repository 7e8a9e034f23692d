"""Counts the alarms of one long sequence at one threshold after another, without reading all of it each time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scusum.compiled import compiled
from scusum.cusum.lanes import STEPS, in_lanes
from scusum.cusum.recursion import bound, step
from scusum.data.trajectory import Array

_STRETCH = 4 * STEPS  # increments that are skipped or read together


@dataclass(frozen=True)
class AlarmCounter:
    """The CUSUM that restarts after each alarm is never above the one that does not, and soon equals it again.

    One pass notes the latter for each short stretch. A count then reads only the stretches in which it
    reaches b, and those after an alarm until the two agree. The counts are exactly those of `scan_grid`.

    Attributes:
        s: the (n,) increments.
        M: the truncation level.
        entering: the statistic that never restarts, before each stretch and after the last.
        highest: its highest value in each stretch.
    """

    s: Array
    M: float
    entering: Array
    highest: Array

    @classmethod
    def each(cls, increments: Array, truncations: Sequence[float | None]) -> list["AlarmCounter"]:
        """One for each truncation level, from one pass."""
        s, levels = np.ascontiguousarray(increments, np.float64), [bound(M) for M in truncations]
        lanes = in_lanes(levels)
        entering, highest = np.zeros((2, len(lanes), math.ceil(len(s) / _STRETCH) + 1))
        _outline(s, lanes, entering, highest)
        return [cls(s, M, entering[k], highest[k, :-1]) for k, M in enumerate(levels)]

    @classmethod
    def of(cls, increments: Array, M: float | None) -> "AlarmCounter":
        return cls.each(increments, [M])[0]

    @property
    def peak(self) -> float:
        """No higher threshold gives an alarm."""
        return float(self.highest.max(initial=0.0))

    def count(self, b: float, most: float = math.inf) -> int:
        """The alarms at this threshold. Counting stops once there are more than `most`."""
        return int(_count(self.s, self.M, self.entering, self.highest, float(b), float(most)))


@compiled
def _outline(s: Array, M: Array, entering: Array, highest: Array) -> None:
    W, top, some = np.zeros(len(M)), np.zeros(len(M)), np.zeros(STEPS)
    for stretch in range(entering.shape[1] - 1):
        for first in range(stretch * _STRETCH, (stretch + 1) * _STRETCH, STEPS):
            for n in range(STEPS):
                some[n] = s[np.uint64(first + n)] if first + n < len(s) else 0.0
            for k in range(len(M)):
                own, high = W[k], top[k]
                for n in range(STEPS):
                    own = step(own, some[n], M[k])
                    high = own if high < own else high
                W[k], top[k] = own, high
        for k in range(len(M)):
            entering[k, stretch + 1], highest[k, stretch], top[k] = W[k], top[k], 0.0


@compiled
def _count(s: Array, M: float, entering: Array, highest: Array, b: float, most: float) -> int:
    W, alarms = 0.0, 0
    for k in range(len(highest)):
        if highest[k] < b and entering[k] == W:
            W = entering[k + 1]
            continue
        for increment in s[k * _STRETCH : (k + 1) * _STRETCH]:
            W = step(W, increment, M)
            if b <= W:
                W, alarms = 0.0, alarms + 1
                if alarms > most:
                    return alarms
    return alarms
