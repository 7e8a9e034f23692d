"""Describes series with missing values: their means, and whether they wander or switch between modes."""

import numpy as np

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.detection.parameters import Parameters

PARTS, _SUBPARTS = 16, 8  # of the data, whose means show wandering
_STRIDE = 8  # frames in a move
_STRAIGHT = 0.05  # of a move, by which rounding may change the next
_SLOW = 0.15  # deviations in such a move; a quicker channel turns often enough to be known


def block_means(series: Array, frames: int) -> Array:
    """The means of (n, k) series over blocks that end at the last row: (n // frames, k). NaN is left out."""
    return _block_means(np.ascontiguousarray(series[len(series) % frames :], np.float64), frames)


def mean_of(series: Array) -> Array:
    """The means of (n, k) series without their NaN, and 0 for one that has nothing else."""
    return np.nan_to_num(block_means(series, len(series))[0]) if len(series) else np.zeros(series.shape[1])


def varies(series: Array) -> Array:
    """(k,): whether (n, k) series have two different values."""
    return np.fmax.reduce(series) > np.fmin.reduce(series)


def is_interpolated(series: Array) -> Array:
    """(k,): whether (n, k) series mostly move slowly along straight lines, as between a historian's rare readings."""
    steps = np.diff(series[::_STRIDE], axis=0)
    sizes, bends = np.abs(steps[1:]), np.abs(np.diff(steps, axis=0))
    slow = mean_of(sizes) ** 2 < _SLOW**2 * mean_of((series - mean_of(series)) ** 2)
    return slow & (2 * (bends < _STRAIGHT * sizes).sum(axis=0) > (sizes > 0).sum(axis=0))


def wanders(series: Array, parameters: Parameters) -> Array:
    """(k,): whether the means of sixteenths of (n, k) series vary far more than their short-term noise predicts.

    One that is interpolated has no such noise, and too few readings to show that it is steady.
    """
    part = max(len(series) // PARTS, 1)
    subpart = max(part // _SUBPARTS, 1)

    def half_square_step(frames: int) -> Array:
        return mean_of(np.diff(block_means(series, frames), axis=0) ** 2) / 2 + 1e-300

    means = block_means(series, part)
    variance = mean_of((means - mean_of(means)) ** 2)
    slowness = variance / (half_square_step(subpart) * subpart / part)
    smooth = half_square_step(part) < parameters.smooth * variance
    return (
        (slowness > parameters.very_slow) | ((slowness > parameters.slow) & smooth) | is_interpolated(series)
    )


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
        width, units = quantiles[widest + 1] - quantiles[widest], np.diff(np.unique(column))
        # The gap between two units of a coarse reading parts no modes.
        if width > parameters.gap * np.ptp(quantiles) and (len(units) < 2 or width > 1.5 * units.min()):
            sides = column > quantiles[widest : widest + 2].mean()
            # A coarse channel that drifts crosses the gap between two of its units often, but only for a while.
            quarters = sum(0 < part.sum() < len(part) for part in np.array_split(sides, 4))
            found[k] = quarters == 4 and np.count_nonzero(np.diff(sides)) >= parameters.least_switches
    return found
