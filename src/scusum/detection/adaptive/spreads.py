"""How far each feature's running means went in training, and how much further they may go."""

import numpy as np
from scipy.special import ndtri

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.detection.adaptive.scales import guard, update_means
from scusum.detection.adaptive.tables import FRAMES_IN_MEAN
from scusum.detection.parameters import Parameters


def fit_spreads(
    values: Array, spoiled: Array, bound: Array, count: Array, ranked: Array, direct: Array, p: Parameters
) -> tuple[Array, Array, Array, Array]:
    """From (n, F) features in units, each with `count` values, of which some are `ranked` and some `direct`.

    Returns:
        `Features.spread`, `Features.dwell`, the (F,) long-run variances, and the (F,) features whose size differs
            between segments of the data by more than chance.
    """
    sums, extremes = _moments(values, spoiled, bound, count, p.record())
    frames, squares = FRAMES_IN_MEAN[:, None], sums / (count / p.segments)
    white = 1 / (2 * frames - 1)  # the variance of the running means of independent values
    least = white * frames**-p.least_spread
    # Normal scores are bounded, so the floor of a short scale need not carry over to the longer ones.
    variance, error = (
        np.maximum(squares.mean(axis=0), np.where(ranked, white / 100, least)),
        np.zeros(squares.shape[1:]),
    )
    # A scale is as the ones before it predict, unless the data says otherwise. So white noise is known exactly.
    for h in range(1, len(frames)):
        before = variance[h - 1] / white[h - 1]
        growth = np.maximum(before * white[h - 2] / variance[h - 2], 1) if h > 1 else 1.0
        expected = np.minimum(before * growth * white[h], variance[h - 1])
        chance = np.sqrt(
            np.maximum(before / variance[h], frames[h]) / count / 2
        )  # relative, of the deviation
        agrees = np.abs(np.log(variance[h] / expected)) / 2 < p.agreement * chance
        variance[h] = np.where(agrees, expected, variance[h])
        error[h] = np.where(agrees, np.maximum(error[h - 1], p.agreement / 2 * chance**2), chance)
    variance = np.maximum(variance, least)
    long_run = np.maximum.accumulate((variance / white)[::-1])[::-1]
    dwell = long_run / variance
    looks = np.maximum(count / dwell, 2)
    error = np.maximum(error, np.sqrt(0.5 / looks) * (dwell > 4 * frames))
    error = np.maximum(error, 4 / count)  # as Student's t differs from a Gaussian at five deviations
    scatter = squares.var(axis=0) / np.maximum(squares.mean(axis=0), variance) ** 2 / p.segments
    excess = np.sqrt(np.maximum(scatter - p.clip * dwell / count, 0)) / 2
    widening = np.minimum(1 + p.widening * error, p.most_widening)
    # A tail that went further than a Gaussian's would have sets the spread on its side.
    # A normal score or a model's error has no reason to go further one way, so either side speaks for both.
    extremes = np.where(ranked | ~direct, extremes.max(axis=1, keepdims=True), extremes)
    tail = extremes / ndtri(1 / (p.extreme * looks))[:, None]
    spread = np.maximum(variance[:, None], tail**2) * widening[:, None] ** 2
    return spread, dwell, long_run[0], excess[1:-1].max(axis=0) > p.uneven


@compiled.reordering
def _moments(rows: Array, spoiled: Array, bound: Array, count: Array, record: Array) -> tuple[Array, Array]:
    """Of the running means: their sums of squares (segments, H, F), and their extremes on each side (H, 2, F)."""
    F, H, p = rows.shape[1], len(FRAMES_IN_MEAN), record[0]
    sums, extremes = np.zeros((p.segments, H, F)), np.zeros((H, 2, F))
    runs, seen, means, guarded = np.zeros((2, F)), np.zeros(F, np.int64), np.zeros((H, F)), np.empty(F)
    for row in rows:
        guard(row, runs, spoiled, bound, p, guarded)
        update_means(means, guarded, guarded, 0.0)
        for f in range(F):
            if not np.isnan(row[f]):
                means[0, f] = row[f] if runs[0, f] > spoiled[f] else guarded[f]
                segment, seen[f] = seen[f] * p.segments // count[f], seen[f] + 1
                for h in range(H):
                    side = int(means[h, f] > 0)
                    sums[segment, h, f] += means[h, f] ** 2
                    extremes[h, side, f] = max(extremes[h, side, f], abs(means[h, f]))
    return sums, extremes
