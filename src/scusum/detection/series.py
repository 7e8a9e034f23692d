"""Describes series with missing values: their means, and whether they wander or switch between modes."""

import numpy as np

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.detection.parameters import Parameters

PARTS, _SUBPARTS = 16, 8  # of the data, whose means show wandering


def block_means(series: Array, frames: int) -> Array:
    """The means of (n, k) series over blocks that end at the last row: (n // frames, k). NaN is left out."""
    return _block_means(np.ascontiguousarray(series[len(series) % frames :], np.float64), frames)


def mean_of(series: Array) -> Array:
    """The means of (n, k) series without their NaN, and 0 for one that has nothing else."""
    return np.nan_to_num(block_means(series, len(series))[0]) if len(series) else np.zeros(series.shape[1])


def wanders(series: Array, parameters: Parameters) -> Array:
    """(k,): whether the means of sixteenths of (n, k) series vary far more than their short-term noise predicts."""
    part = max(len(series) // PARTS, 1)
    subpart = max(part // _SUBPARTS, 1)

    def half_square_step(frames: int) -> Array:
        return mean_of(np.diff(block_means(series, frames), axis=0) ** 2) / 2 + 1e-300

    means = block_means(series, part)
    variance = mean_of((means - mean_of(means)) ** 2)
    slowness = variance / (half_square_step(subpart) * subpart / part)
    smooth = half_square_step(part) < parameters.smooth * variance
    return (slowness > parameters.very_slow) | ((slowness > parameters.slow) & smooth)


def drifts(series: Array, parameters: Parameters) -> Array:
    """(k,): whether (n, k) series wander, and not just because they stay long in each of their modes."""
    return wanders(series, parameters) & ~switches(series, parameters)


@compiled
def _block_means(series: Array, frames: int) -> Array:
    sums, counts = np.zeros((2, len(series) // frames, series.shape[1]))
    for t in range(len(series)):
        block = t // frames
        for k in range(series.shape[1]):
            present = not np.isnan(series[t, k])
            sums[block, k] += series[t, k] if present else 0.0
            counts[block, k] += present
    return sums / counts


def switches(series: Array, parameters: Parameters) -> Array:
    """(k,): whether (n, k) series go back and forth across a nearly empty stretch of their range."""
    found = np.zeros(series.shape[1], bool)
    for k, column in enumerate(series.T):
        column = column[np.isfinite(column)]
        quantiles = np.quantile(column if len(column) else 0, np.linspace(0.05, 0.95, 31))
        widest = np.diff(quantiles).argmax()
        if quantiles[widest + 1] - quantiles[widest] > parameters.gap * np.ptp(quantiles):
            sides = column > quantiles[widest : widest + 2].mean()
            # A coarse channel that drifts crosses the gap between two of its units often, but only for a while.
            quarters = sum(0 < part.sum() < len(part) for part in np.array_split(sides, 4))
            found[k] = quarters == 4 and np.count_nonzero(np.diff(sides)) >= parameters.least_switches
    return found
