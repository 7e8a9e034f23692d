"""Describes series with missing values: their means, and whether they wander or switch between modes."""

import numpy as np

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.detection.parameters import Parameters

PARTS, _SUBPARTS = 16, 8  # of the data, whose means show wandering
MOST_MODES = 6
_QUANTILES = np.linspace(0.02, 0.98, 49)  # between which a gap is sought
_ON_THE_WAY = 3  # frames in the middle third of a gap, for each crossing; more are no switch
_VALLEY = 5  # times as dense as the gap that the values must be somewhere on each side; a long tail is not
_STRIDE = 8  # frames in a move
_STRAIGHT = 0.05  # of a move, by which the next may differ
_FINE = 0.02  # deviations: a finer unit of rounding may do so too
_SLOW = 0.4  # deviations in such a move; a quicker channel turns often enough to be known


def block_means(series: Array, frames: int) -> Array:
    """The means of (n, k) series over blocks that end at the last row: (n // frames, k). NaN is left out."""
    return _block_means(np.ascontiguousarray(series[len(series) % frames :], np.float64), frames)


def mean_of(series: Array) -> Array:
    """The means of (n, k) series without their NaN, and 0 for one that has nothing else."""
    return np.nan_to_num(block_means(series, len(series))[0]) if len(series) else np.zeros(series.shape[1])


def varies(series: Array) -> Array:
    """(k,): whether (n, k) series have two different values."""
    return np.fmax.reduce(series) > np.fmin.reduce(series)


def excursions(centred: Array) -> Array:
    """(k,): the frames for which (n, k) series stay on one side of zero, as a mean over their frames."""
    found = np.zeros(centred.shape[1])
    for k, column in enumerate(centred.T):
        above = column[np.isfinite(column)] > 0
        lengths = np.diff(np.r_[-1, np.flatnonzero(np.diff(above)), len(above) - 1])
        found[k] = (lengths**2).sum() / len(above) if len(lengths) > 1 else 0
    return found


def is_interpolated(series: Array) -> Array:
    """(k,): whether (n, k) series mostly move slowly along straight lines, as between a historian's rare readings."""
    steps = np.diff(series[::_STRIDE], axis=0)
    sizes, bends = np.abs(steps[1:]), np.abs(np.diff(steps, axis=0))
    deviation = np.sqrt(mean_of((series - mean_of(series)) ** 2))
    rounding = np.minimum(
        1.5 * np.where(sizes > 0, sizes, np.inf).min(axis=0, initial=np.inf), _FINE * deviation
    )
    straight = (sizes > 0) & (bends < np.maximum(_STRAIGHT * sizes, rounding))
    return (mean_of(sizes) < _SLOW * deviation) & (2 * straight.sum(axis=0) > (sizes > 0).sum(axis=0))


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
    found = wanders(series, parameters)
    own = series[:, found]
    for column, cuts in zip(own.T, mode_cuts(own, parameters), strict=True):
        if np.isfinite(cuts[0]):
            modes = np.searchsorted(cuts, column)
            for mode in np.unique(modes[np.isfinite(column)]):
                column[modes == mode] -= np.median(column[modes == mode])
    found[found] = wanders(own, parameters)
    return found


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
    """(k,): whether (n, k) series have several modes."""
    return np.isfinite(mode_cuts(series, parameters)[:, 0])


def mode_cuts(series: Array, parameters: Parameters) -> Array:
    """(k, MOST_MODES − 1): the values that part the modes of (n, k) series, in rising order, and then ∞.

    Modes lie on either side of a nearly empty stretch of the range, across which a series goes back and forth.
    """
    found = np.full((series.shape[1], MOST_MODES - 1), np.inf)
    for k, column in enumerate(series.T):
        groups = [column[np.isfinite(column)]]
        cuts: list[float] = []
        for group in groups:  # it grows, since each side of a cut may have modes of its own
            if len(cuts) < MOST_MODES - 1 and (cut := _cut(group, not cuts, parameters)) is not None:
                cuts.append(cut)
                groups += [group[group <= cut], group[group > cut]]
        found[k, : len(cuts)] = sorted(cuts)
    return found


def _cut(values: Array, first: bool, parameters: Parameters) -> float | None:
    """The middle of the widest gap among (n,) values, if it parts two modes."""
    if len(values) < len(_QUANTILES):
        return None
    ordered = np.sort(values)
    quantiles, units = ordered[(_QUANTILES * len(values)).astype(int)], np.diff(ordered)
    widths = np.diff(quantiles)
    widest = widths.argmax()
    low, high = quantiles[widest : widest + 2]
    # The gap between two units of a coarse reading parts no modes.
    coarse = np.count_nonzero(units) > 1 and high - low <= 1.5 * units[units > 0].min()
    densest = max(widths[:widest].min(initial=np.inf), widths[widest + 1 :].min(initial=np.inf))
    if coarse or high - low <= max(parameters.gap * np.ptp(quantiles), _VALLEY * densest):
        return None
    crossings = np.flatnonzero(np.diff(values > (low + high) / 2))
    if np.count_nonzero(np.abs(values - (low + high) / 2) < (high - low) / 6) > _ON_THE_WAY * len(crossings):
        return None
    # A channel that drifts across a gap crosses it often, but only for a while.
    lasting = len(crossings) >= parameters.least_switches and np.ptp(crossings) > len(values) / 3
    return float(low + high) / 2 if lasting or not first else None
