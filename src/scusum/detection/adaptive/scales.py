"""From one frame's features to their running means at each time scale, and how far out those are."""

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.data.trajectory import Array
from scusum.detection.adaptive.tables import FRAMES_IN_MEAN, Statistics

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
def guard(values: Array, runs: Array, spoiled: Array, bound: Array, clip: float, guarded: Array) -> None:
    """Clip each of (F,) values in units, unless it has been beyond the clip for longer than one outlier lasts."""
    for f in range(len(values)):
        value = values[f]
        runs[f] = runs[f] + 1 if abs(value) > clip else 0
        most = min(bound[f], _FURTHEST) if runs[f] > spoiled[f] else clip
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
def distances_of(z: Array, statistics: Statistics, distances: Array) -> None:
    """Fill (S,) distances. Each is 1 where the largest z of a statistic, their norm or their sum is at its limit."""
    first, last, scale, _, single, usual, together, alike = statistics
    for s in range(len(distances)):
        top = total = squares = 0.0
        for value in z[scale[s], first[s] : last[s]]:
            top, total, squares = max(top, abs(value)), total + value, squares + value * value
        norm = (np.sqrt(squares) - usual[s]) / (together[s] - usual[s])
        distances[s] = max(top / single[s], norm, abs(total) / alike[s])
