"""The run length of equation (16) on one long pre-change sequence, and the threshold that gives a wanted one."""

import math
from bisect import bisect_left

import numpy as np

from scusum.cusum.counting import AlarmCounter
from scusum.data.trajectory import Array

_ENOUGH_ALARMS = 20  # fix a run length to about a fifth
_FIT_SPAN = 8  # ratio of the two run lengths that the exponential growth is measured between


def false_alarms(sequence: Array, b: float, M: float | None) -> int:
    return AlarmCounter(sequence, M).count(b)


def lowest_threshold(sequence: Array, M: float | None, alarms: float) -> float:
    """The lowest b that raises at most this many alarms; 0 if the statistic never leaves zero."""
    return _lowest(AlarmCounter(sequence, M), alarms)


def _lowest(counter: AlarmCounter, alarms: float) -> float:
    low, high = 0.0, 1.001 * counter.peak
    for _ in range(6):
        if high - low <= 0.005 * high:
            break
        grid = np.linspace(low, high, 13)
        # A higher threshold never raises more alarms.
        enough = bisect_left(grid, True, 1, len(grid) - 1, key=lambda b: counter.count(b, alarms) <= alarms)
        low, high = grid[enough - 1], grid[enough]
    return float(high)


def _growth(sequence: Array, M: float | None) -> tuple[float, float, float]:
    """The longest run length that the sequence can show, its b, and the rise in b for each factor e."""
    counter = AlarmCounter(sequence, M)
    near, far = (_lowest(counter, alarms) for alarms in (_FIT_SPAN * _ENOUGH_ALARMS, _ENOUGH_ALARMS))
    return len(sequence) / _ENOUGH_ALARMS, far, (far - near) / math.log(_FIT_SPAN)


def threshold(sequence: Array, M: float | None, arl: float) -> float:
    """b for this run length. Beyond the sequence's reach, the run length grows exponentially in b."""
    if len(sequence) >= _ENOUGH_ALARMS * arl:
        return lowest_threshold(sequence, M, len(sequence) / arl)
    reach, b, rise = _growth(sequence, M)
    return b + rise * math.log(arl / reach)


def run_length(sequence: Array, b: float, M: float | None) -> float:
    """The inverse of `threshold`; infinite if the sequence gives no sign that b can be reached."""
    alarms = false_alarms(sequence, b, M)
    if alarms >= _ENOUGH_ALARMS / 2:
        return len(sequence) / alarms
    reach, far, rise = _growth(sequence, M)
    extrapolated = reach * math.exp(min(max(b - far, 0) / rise, 600)) if rise > 0 else math.inf
    return min(extrapolated, 2 * len(sequence) / alarms) if alarms else max(extrapolated, len(sequence))
