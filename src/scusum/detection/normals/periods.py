"""The periods that a cycle may have."""

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.series import mean_of

HOUR, DAY, WEEK = 3_600.0, 86_400.0, 604_800.0  # seconds
_LEAST_FRAMES, _LEAST_PERIODS = 4, 3
_LEAST_CLOCK_PERIODS = 2  # fewer will do for a period that was not picked from the data
_MOST_CHANNELS = 256
_PROMINENCE = 0.25  # of a peak in the autocorrelation, above the trough before it


def candidate_periods(values: Array, seconds: Array, breaks: Array) -> list[tuple[float, float]]:
    """Periods, in frames and in seconds: those of the clock, and then those that the autocorrelation shows.

    Args:
        values: (n, d), NaN where missing.
        seconds: (n,) since 1970, or NaN.
        breaks: (n,), true at the start of each unbroken run.
    """
    if values.shape[1] > _MOST_CHANNELS:
        return []
    found, steps = [], np.diff(seconds)
    if (steps > 0).any():
        found += [(period / float(np.median(steps[steps > 0])), period) for period in (DAY, WEEK)]
    found = [one for one in found if _LEAST_FRAMES <= one[0] <= len(values) / _LEAST_CLOCK_PERIODS]
    longest = max(np.split(values, np.flatnonzero(breaks)), key=len)
    return found + [
        (frames, 0.0) for frames in _autocorrelation_periods(np.nan_to_num(longest - mean_of(longest)))
    ]


def _autocorrelation_periods(scaled: Array) -> list[float]:
    n = len(scaled)
    if n < 10 * _LEAST_FRAMES:
        return []
    time = np.linspace(-1, 1, n)[:, None]
    centred = scaled - scaled.mean(axis=0) - time * (time * scaled).sum(axis=0) / (time**2).sum()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * n, axis=0)) ** 2, axis=0)[: n // 2]
    correlation = covariance / np.maximum(covariance[0], 1e-300)
    prominence = correlation - np.minimum.accumulate(correlation, axis=0)
    pooled = (np.maximum(prominence - _PROMINENCE, 0) * (correlation > 0)).sum(axis=1)
    lags = np.arange(_LEAST_FRAMES, n // _LEAST_PERIODS)
    if not pooled[lags].any():
        return []
    highest = int(lags[pooled[lags].argmax()])
    # The highest peak may be a multiple of the period.
    fractions = [highest / k for k in range(8, 1, -1) if highest / k >= _LEAST_FRAMES]
    shortest = next((lag for lag in fractions if pooled[round(lag)] > 0.6 * pooled[highest]), highest)
    return [_refined(pooled, lag) for lag in sorted({shortest, highest})]


def _refined(pooled: Array, period: float) -> float:
    """The period that the peaks at its further multiples give."""
    multiple = 1
    while (multiple + 0.25) * period + 2 < len(pooled):
        around = np.arange(int((multiple - 0.25) * period), int((multiple + 0.25) * period) + 2)
        if not pooled[around].any():
            break
        peak = around[pooled[around].argmax()]
        below, top, above = pooled[peak - 1 : peak + 2]
        period = (
            peak + np.clip(0.5 * (above - below) / max(2 * top - below - above, 1e-12), -0.5, 0.5)
        ) / multiple
        multiple *= 2
    return float(round(period) if abs(period - round(period)) * multiple < 1 else period)
