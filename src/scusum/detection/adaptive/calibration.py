"""One calibration: each statistic's limits for its share of the false alarms, and one threshold for them all."""

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.special import chdtri

from scusum.compiled import compiled
from scusum.cusum.recursion import step
from scusum.data.trajectory import Array
from scusum.detection.adaptive.limits import Limits
from scusum.detection.adaptive.scales import guard, standardise, summed, update_means
from scusum.detection.adaptive.tables import FRAMES_IN_MEAN, Features, Statistics
from scusum.detection.parameters import Parameters
from scusum.detection.series import mean_of

_THRESHOLDS = np.geomspace(0.5, 3, 181)  # that are tried


def calibrate(
    limits: Limits, statistics: Statistics, shares: Array, arl: float, M: float, gain: float, p: Parameters
) -> tuple[Statistics, float]:
    """The statistics with their limits, and the threshold.

    Args:
        statistics: with any limits.
        shares: (S,) of the false alarms, which add up to 1.
        M: the truncation level.
        gain: of the increments.
    """
    values, features, frames = limits.values, limits.features, FRAMES_IN_MEAN[statistics.scale]
    chance = np.minimum(p.chance * shares * np.maximum(frames, 4) / arl, 0.1)
    statistics = _gaussian_limits(limits, statistics, chance, p)

    # No part of a statistic may pass its limit in training much more often than its share allows.
    parts = _run(values, features, statistics, p.record(), False)
    parts[1] = np.maximum(np.sqrt(parts[1]) - statistics.usual, 0)
    bounds = np.array([statistics.single, statistics.together - statistics.usual, statistics.alike])
    watched = np.count_nonzero(parts[0], axis=0)
    for s, scale in enumerate(frames):
        needed = max(
            int(np.ceil(p.b / (statistics.truncation[s] * M))), 1
        )  # frames beyond a limit, for an alarm
        lasting = minimum_filter1d(parts[:, :, s], needed, axis=1, mode="constant")
        blocks = np.arange(0, lasting.shape[1], 2 * (p.block + int(scale)))
        peaks = np.sort(np.maximum.reduceat(lasting, blocks, axis=1))
        allowed = int(2 * shares[s] * watched[s] / arl)
        bounds[:, s] = np.maximum(bounds[:, s], peaks[:, max(len(blocks) - 1 - allowed, 0)])
    statistics = statistics._replace(single=bounds[0], together=statistics.usual + bounds[1], alike=bounds[2])

    distances = (parts / bounds[:, None]).max(axis=0)
    alarms = _alarms(distances, _THRESHOLDS, statistics.truncation * M, frames + p.return_frames, gain, p.b)
    scored = max(watched.min(), len(values) / 5)
    measured = _THRESHOLDS[np.flatnonzero(np.r_[True, alarms[1:] > scored / arl])[-1]]
    # The Gaussian limits stand for 1. Data that is long against arl can overrule them.
    least = p.threshold - p.overruling * scored / (scored + p.enough * arl)
    return statistics, float(max(measured, least))


def _gaussian_limits(limits: Limits, statistics: Statistics, chance: Array, p: Parameters) -> Statistics:
    """Those that z would pass with an (S,) `chance`, were it Gaussian and as correlated as it was in training."""
    counts = np.array([max(limits.varied[a:b].sum(), 1) for a, b in zip(*statistics[:2], strict=True)])
    _, squares, sums = _run(limits.values, limits.features, statistics, p.record(), True)
    sums[squares == 0] = squares[squares == 0] = np.nan
    mean = mean_of(squares) + 1e-9
    # Features that move together add up to a chi-square of fewer degrees, which the variance or the skew gives.
    variance, skew = mean_of((squares - mean) ** 2) + 1e-30, np.maximum(mean_of((squares - mean) ** 3), 1e-30)
    degrees = np.clip(np.minimum(2 * mean**2 / variance, 8 * variance**3 / skew**2), 1, counts)
    matched = mean + (chdtri(degrees, chance) - degrees) * np.sqrt(
        np.minimum(variance, 2 * mean**2) / (2 * degrees)
    )
    return statistics._replace(
        single=np.sqrt(chdtri(1, chance / 2 / counts)),
        usual=np.sqrt(counts - 1.0),
        together=np.sqrt(np.maximum(chdtri(counts, chance), matched)),
        alike=np.sqrt(chdtri(1, chance / 2) * counts * np.maximum(mean_of(sums**2) / mean, 1)),
    )


@compiled.reordering
def _run(rows: Array, features: Features, statistics: Statistics, record: Array, tame: bool) -> Array:
    """Each statistic's largest |z|, sum of z², and |sum of z|: (3, n, S). If `tame`, outliers are clipped."""
    (n, F), H, S = rows.shape, len(FRAMES_IN_MEAN), len(statistics.scale)
    runs, means, guarded, z = np.zeros((2, F)), np.zeros((H, F)), np.empty(F), np.empty((H, F))
    found = np.zeros((3, n, S))
    for t in range(n):
        guard(rows[t], runs, features.spoiled, features.bound, record[0], guarded)
        update_means(means, guarded if tame else rows[t], guarded, 0.0)
        standardise(means, features.spread, guarded, z)
        for s in range(S):
            top, squares, total = summed(z[statistics.scale[s], statistics.first[s] : statistics.last[s]])
            found[0, t, s], found[1, t, s], found[2, t, s] = top, squares, abs(total)
    return found


@compiled
def _alarms(distances: Array, thresholds: Array, M: Array, memory: Array, gain: float, b: float) -> Array:
    """The alarms of (n, S) distances at each threshold. Those within a statistic's (S,) `memory` count as one."""
    alarms, highest = np.zeros(len(thresholds)), np.array([row.max() for row in distances])
    for k, threshold in enumerate(thresholds):
        W, quiet, busy = np.zeros(len(M)), 0.0, False
        for t in range(len(distances)):
            if highest[t] < threshold and not busy:
                continue
            busy = False
            for s in range(len(M)):
                W[s] = step(W[s], gain * ((distances[t, s] / threshold) ** 2 - 1), M[s])
                busy |= W[s] > 0
                if W[s] >= b:
                    alarms[k] += t >= quiet
                    W[s], quiet = 0.0, max(quiet, t + memory[s])
    return alarms
