"""A peer's threshold, false alarms and delays."""

import numpy as np

from .base import Array, Statistic


def tune_threshold(statistic: Statistic, rows: Array, arl: int) -> float:
    """The threshold at which pre-change rows give one alarm in `arl` frames watched.

    Each piece starts afresh and counts up to its first alarm, so one pass serves every threshold.
    """
    pieces = np.array_split(rows, len(rows) // arl)
    peaks = [np.maximum.accumulate(list(statistic(piece))) for piece in pieces]
    tops = np.sort([peak[-1] for peak in peaks])
    # A threshold between two neighbouring tops is crossed by a known number of pieces.
    thresholds, alarms = (tops[:-1] + tops[1:]) / 2, np.arange(len(tops) - 1, 0, -1)
    watched = sum(np.minimum(np.searchsorted(peak, thresholds) + 1, len(peak)) for peak in peaks)
    return float(np.interp(np.log(arl), np.log(watched / alarms), thresholds))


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
