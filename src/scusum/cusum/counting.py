"""Counts the alarms of one long sequence at one threshold after another, without reading all of it each time."""

import math

import numpy as np

from scusum.compiled import compiled
from scusum.cusum.recursion import bound, step
from scusum.data.trajectory import Array

_STRETCH = 32  # increments that are skipped or read together


class AlarmCounter:
    """The CUSUM that restarts after each alarm is never above the one that does not, and soon equals it again.

    One pass notes the latter for each short stretch. A count then reads only the stretches in which it
    reaches b, and those after an alarm until the two agree. The counts are exactly those of `scan_grid`.

    Args:
        increments: (n,)
        M: the truncation level, or None.

    Attributes:
        peak: the highest value of the statistic that never restarts. No higher threshold gives an alarm.
    """

    def __init__(self, increments: Array, M: float | None) -> None:
        self._s, self._M = np.ascontiguousarray(increments, np.float64), bound(M)
        stretches = math.ceil(len(self._s) / _STRETCH)
        self._entering, self._highest = np.zeros(stretches + 1), np.zeros(stretches)
        _outline(self._s, self._M, self._entering, self._highest)
        self.peak = float(self._highest.max(initial=0.0))

    def count(self, b: float, most: float = math.inf) -> int:
        """The alarms at this threshold. Counting stops once there are more than `most`."""
        return int(_count(self._s, self._M, self._entering, self._highest, float(b), float(most)))


@compiled
def _outline(s: Array, M: float, entering: Array, highest: Array) -> None:
    W = 0.0
    for k in range(len(highest)):
        top = 0.0
        for increment in s[k * _STRETCH : (k + 1) * _STRETCH]:
            W = step(W, increment, M)
            top = W if top < W else top
        entering[k + 1], highest[k] = W, top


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
