"""The run length of equation (16) on one long pre-change sequence, and the threshold that gives a wanted one."""

import math
from bisect import bisect_left
from collections.abc import Sequence

from scusum.cusum.counting import AlarmCounter
from scusum.data.trajectory import Array

_ENOUGH_ALARMS = 20  # fix a run length to about a fifth
_FIT_SPAN = 8  # ratio of the two run lengths that the exponential growth is measured between
_PARTS = 12  # into which each round of a search divides the range of b


def false_alarms(sequence: Array, b: float, M: float | None) -> int:
    return AlarmCounter.of(sequence, M).count(b)


def lowest_threshold(sequence: Array, M: float | None, alarms: float) -> float:
    """The lowest b that raises at most this many alarms; 0 if the statistic never leaves zero."""
    return _lowest(AlarmCounter.of(sequence, M), alarms)


def _lowest(counter: AlarmCounter, alarms: float) -> float:
    low, high = 0.0, 1.001 * counter.peak
    for _ in range(6):
        if high - low <= 0.005 * high:
            break
        grid = [*(low + k * ((high - low) / _PARTS) for k in range(_PARTS)), high]
        # A higher threshold never raises more alarms.
        enough = bisect_left(grid, True, 1, _PARTS, key=lambda b: counter.count(b, alarms) <= alarms)
        low, high = grid[enough - 1], grid[enough]
    return float(high)


def _growth(counter: AlarmCounter) -> tuple[float, float, float]:
    """The longest run length that the sequence can show, its b, and the rise in b for each factor e."""
    near, far = (_lowest(counter, alarms) for alarms in (_FIT_SPAN * _ENOUGH_ALARMS, _ENOUGH_ALARMS))
    return len(counter.s) / _ENOUGH_ALARMS, far, (far - near) / math.log(_FIT_SPAN)


def threshold(sequence: Array, M: float | None, arl: float) -> float:
    """b for this run length. Beyond the sequence's reach, the run length grows exponentially in b."""
    return thresholds(sequence, [M], arl)[0]


def thresholds(sequence: Array, truncations: Sequence[float | None], arl: float) -> list[float]:
    """The `threshold` for each truncation level."""
    counters = AlarmCounter.each(sequence, truncations)
    if len(sequence) >= _ENOUGH_ALARMS * arl:
        return [_lowest(counter, len(sequence) / arl) for counter in counters]
    return [b + rise * math.log(arl / reach) for reach, b, rise in map(_growth, counters)]


def run_length(sequence: Array, b: float, M: float | None) -> float:
    """The inverse of `threshold`; infinite if the sequence gives no sign that b can be reached."""
    counter = AlarmCounter.of(sequence, M)
    alarms = counter.count(b)
    if alarms >= _ENOUGH_ALARMS / 2:
        return len(sequence) / alarms
    reach, far, rise = _growth(counter)
    extrapolated = reach * math.exp(min(max(b - far, 0) / rise, 600)) if rise > 0 else math.inf
    return min(extrapolated, 2 * len(sequence) / alarms) if alarms else max(extrapolated, len(sequence))
