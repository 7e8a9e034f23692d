"""The thresholds and truncation levels of a sweep that names none."""

from collections.abc import Sequence

import numpy as np

from scusum.cusum.recursion import path
from scusum.cusum.run_length import false_alarms, lowest_threshold
from scusum.data.trajectory import Array

_THRESHOLDS = 12
_SHORTEST_RUN_LENGTH = 20  # nobody wants false alarms more often than this
_LEVELS = (3, 9)  # in usual increments. Clipping nearer their median can reverse the sign of a drift.


def default_levels(pre: Sequence[Array], post: Sequence[Array]) -> list[float | None]:
    """A firm truncation, a mild one and none, from the sizes of the increments."""
    usual = _usual_size(pre, post)
    return [*(_rounded(factor * usual) for factor in _LEVELS), None]


def default_thresholds(
    pre: Sequence[Array], post: Sequence[Array], levels: Sequence[float | None]
) -> list[float]:
    """Thresholds in equal ratios, from frequent false alarms to none in the data, for all of these levels."""
    joined, usual = np.concatenate(pre), _usual_size(pre, post)
    # Where the regimes are far apart the statistic hardly leaves zero, and only the delay is left to show.
    highest = max(1.1 * max(path(joined, M).max() for M in levels), 4 * usual)
    lowest = min(lowest_threshold(joined, M, len(joined) / _SHORTEST_RUN_LENGTH) for M in levels)
    span = np.geomspace(np.clip(lowest, min(usual, highest) / 4, highest / 4), highest, _THRESHOLDS)
    return [_rounded(b) for b in span]


def matched_thresholds(
    pre: Array, thresholds: Sequence[float], own: float | None, M: float | None
) -> list[float]:
    """For the level M, the thresholds with the run lengths that ascending `thresholds` have at the level `own`.

    Beyond the first with no false alarm in `pre`, they keep their ratios.
    """
    if own == M:
        return list(thresholds)
    alarms = [false_alarms(pre, b, own) for b in thresholds]
    matched = [
        lowest_threshold(pre, M, count) or b for b, count in zip(thresholds, alarms, strict=True) if count
    ]
    if quiet := thresholds[len(matched) :]:
        first = max(lowest_threshold(pre, M, 0), quiet[0] if not matched else 0.0)
        matched += [first * b / quiet[0] for b in quiet]
    return matched


def _usual_size(*regimes: Sequence[Array]) -> float:
    """The median size of an increment, in the regime where that is smaller."""
    sizes = [np.abs(np.concatenate(streams)) for streams in regimes if streams]
    return min((float(np.median(size[size > 0])) for size in sizes if size.any()), default=1.0)


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
