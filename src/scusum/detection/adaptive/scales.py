"""From one frame's features to their running means at each time scale, and how far out those are."""

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.data.trajectory import Array
from scusum.detection.adaptive.tables import FRAMES_IN_MEAN, Statistics
from scusum.detection.parameters import Parameters

_FURTHEST = 1e12  # units


@jitable
def normal_score(knots: Array, row: int, value: float) -> float:
    """The value as a quantile of a standard Gaussian, by straight lines through a row of `Features.knots`."""
    low, high = 0, knots.shape[2] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if value < knots[row, 0, middle] else (middle, high)
    share = (value - knots[row, 0, low]) / (knots[row, 0, high] - knots[row, 0, low])
    return knots[row, 1, low] + share * (knots[row, 1, high] - knots[row, 1, low])


@compiled
def normal_scores(rows: Array, ranking: Array, knots: Array) -> Array:
    """(n, F) features, each in its own unit."""
    scores = rows.copy()
    for n in range(len(rows)):
        for f in range(len(ranking)):
            if ranking[f] >= 0:
                scores[n, f] = normal_score(knots, ranking[f], rows[n, f])
    return scores


@jitable
def guard(values: Array, runs: Array, spoiled: Array, bound: Array, p: Parameters, guarded: Array) -> None:
    """Take the outliers out of (F,) values in units, unless they last or keep coming.

    Args:
        runs: (2, F), kept up: the frames in a row beyond the clip, and a fading count of outliers.
        spoiled: (F,) frames that one outlier can spoil.
        guarded: (F,), for the result.
    """
    for f in range(len(values)):
        value, wild = values[f], abs(values[f]) > p.outlier
        runs[0, f] = runs[0, f] + 1 if abs(value) > p.clip else 0
        runs[1, f] = (runs[1, f] * (1 - 1 / p.refractory) if runs[1, f] > 1e-3 else 0.0) + (
            wild and runs[0, f] == 1
        )
        if runs[0, f] > spoiled[f] or (wild and runs[1, f] > p.frequent):
            # The run may be one frame too long by chance, so the frame that completes it is still bounded.
            most = p.outlier if spoiled[f] and runs[0, f] == spoiled[f] + 1 else min(bound[f], _FURTHEST)
        else:  # a wild frame that strikes many channels would add up even when clipped
            most = 0.0 if wild and runs[1, f] < 1.5 else p.clip
        guarded[f] = most if value > most else -most if value < -most else value
        values[f] = _FURTHEST if value > _FURTHEST else -_FURTHEST if value < -_FURTHEST else value


@jitable
def update_means(means: Array, values: Array, guarded: Array, least_rate: float) -> None:
    """Move the (H, F) running means. The first is the value itself, which the CUSUM's truncation guards."""
    for f in range(len(values)):
        means[0, f] = means[0, f] if np.isnan(values[f]) else values[f]
    for h in range(1, len(means)):
        rate = max(1 / FRAMES_IN_MEAN[h], least_rate)
        for f in range(len(values)):
            means[h, f] += 0.0 if np.isnan(guarded[f]) else rate * (guarded[f] - means[h, f])


@jitable
def standardise(means: Array, variance: Array, values: Array, z: Array) -> None:
    """Fill (H, F) z: each mean over its deviation on that side of zero. It is 0 for a value that is missing."""
    for h in range(len(means)):
        for f in range(len(values)):
            mean = 0.0 if np.isnan(values[f]) else means[h, f]
            below, above = variance[h, 0, f], variance[h, 1, f]
            z[h, f] = mean / np.sqrt(above if mean > 0 else below)


@jitable
def summed(z: Array) -> tuple[float, float, float]:
    """The largest size of some z, the sum of their squares, and their sum."""
    top = total = squares = 0.0
    for value in z:
        top, total, squares = max(top, abs(value)), total + value, squares + value * value
    return top, squares, total


@jitable
def distances_of(z: Array, statistics: Statistics, distances: Array) -> None:
    """Fill (S,) distances. Each is 1 where the largest z of a statistic, their norm or their sum is at its limit."""
    first, last, scale, _, single, usual, together, alike = statistics
    for s in range(len(distances)):
        top, squares, total = summed(z[scale[s], first[s] : last[s]])
        norm = (np.sqrt(squares) - usual[s]) / (together[s] - usual[s])
        distances[s] = max(top / single[s], norm, abs(total) / alike[s])
