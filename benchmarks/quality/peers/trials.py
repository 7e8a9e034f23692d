"""A peer's threshold, false alarms and delays."""

from typing import NamedTuple

import numpy as np

from .base import Array, Statistic


class Rough(NamedTuple):
    threshold: float
    elasticity: float  # the rise in log threshold for each factor e in run length


def rough_threshold(statistic: Statistic, rows: Array, arl: int) -> Rough:
    """The threshold at which pre-change rows give one alarm in `arl` frames watched.

    Each piece starts afresh and counts up to its first alarm, so one pass serves every threshold.
    """
    pieces = np.array_split(rows, len(rows) // arl)
    peaks = [np.maximum.accumulate(list(statistic(piece))) for piece in pieces]
    tops = np.sort([peak[-1] for peak in peaks])
    # A threshold between two neighbouring tops is crossed by a known number of pieces.
    thresholds, alarms = (tops[:-1] + tops[1:]) / 2, np.arange(len(tops) - 1, 0, -1)
    watched = sum(np.minimum(np.searchsorted(peak, thresholds) + 1, len(peak)) for peak in peaks)
    log_lengths, middle = np.log(watched / alarms), slice(len(tops) // 10, -len(tops) // 5)
    elasticity = np.polyfit(log_lengths[middle], np.log(thresholds[middle]), 1)[0]
    return Rough(float(np.interp(np.log(arl), log_lengths, thresholds)), float(elasticity))


def refined_threshold(statistic: Statistic, rows: Array, arl: int, rough: Rough) -> float:
    """Corrected by runs with real restarts: short pieces miss that false alarms quicken with time."""
    threshold = rough.threshold
    # The elasticity is rough too, so a short run takes the large step and a long one the last.
    for part in np.split(rows, [len(rows) // 4]):
        realised = len(part) / max(len(alarm_gaps(statistic, part, threshold)), 1)
        threshold *= (arl / realised) ** rough.elasticity
    return threshold


def first_alarm(statistic: Statistic, rows: Array, threshold: float) -> int | None:
    """The number of rows up to and including the alarm."""
    return next((seen for seen, value in enumerate(statistic(rows), start=1) if value >= threshold), None)


def alarm_gaps(statistic: Statistic, rows: Array, threshold: float) -> list[int]:
    """The times between alarms, with a restart after each."""
    gaps = []
    while (gap := first_alarm(statistic, rows, threshold)) is not None:
        gaps.append(gap)
        rows = rows[gap:]
    return gaps


def delays(statistic: Statistic, runs: Array, lead_in: int, threshold: float) -> list[int]:
    """Each run has `lead_in` pre-change rows. One with a false alarm among those is left out."""
    ends = (first_alarm(statistic, run, threshold) or len(run) for run in runs)
    return [end - lead_in for end in ends if end > lead_in]
