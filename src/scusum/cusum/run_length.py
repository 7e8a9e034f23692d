"""The run length of equation (16) on one long pre-change sequence, and the threshold that gives a wanted one."""

import math

import numpy as np

from scusum.cusum.grid import scan_grid
from scusum.cusum.recursion import bound, peak
from scusum.data.trajectory import Array

_ENOUGH_ALARMS = 20  # fix a run length to about a fifth
_FIT_SPAN = 8  # ratio of the two run lengths that the exponential growth is measured between


def false_alarms(sequence: Array, b: float, M: float | None) -> int:
    return int(scan_grid([sequence], [b], [M]).count[0, 0])


def lowest_threshold(sequence: Array, M: float | None, alarms: float) -> float:
    """The lowest b that raises at most this many alarms; 0 if the statistic never leaves zero."""
    low, high = 0.0, 1.001 * peak(sequence, bound(M))
    for _ in range(6):
        if high - low <= 0.005 * high:
            break
        grid = np.linspace(low, high, 13)
        too_many = np.flatnonzero(scan_grid([sequence], grid[1:-1], [M]).count[0] > alarms)
        step = too_many[-1] + 1 if len(too_many) else 0
        low, high = grid[step], grid[step + 1]
    return float(high)


def _growth(sequence: Array, M: float | None) -> tuple[float, float, float]:
    """The longest run length that the sequence can show, its b, and the rise in b for each factor e."""
    near, far = (
        lowest_threshold(sequence, M, alarms) for alarms in (_FIT_SPAN * _ENOUGH_ALARMS, _ENOUGH_ALARMS)
    )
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
