"""One calibration: each statistic's limits for its share of the false alarms, and one threshold for them all."""

import numpy as np
from scipy.special import chdtri

from scusum.compiled import compiled
from scusum.cusum.recursion import step
from scusum.data.trajectory import Array
from scusum.detection.adaptive.limits import Limits
from scusum.detection.adaptive.scales import distances_of, guard, standardise, update_means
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

    # No statistic may pass its limits in training much more often than its share allows.
    distances = _run(values, features, statistics, p.clip, False)[2]
    lasting = distances if p.b <= M else np.minimum.reduce([distances[2:], distances[1:-1], distances[:-2]])
    factor = np.ones(len(frames))
    for s, column in enumerate(lasting.T):
        peaks = np.sort(
            np.maximum.reduceat(column, np.arange(0, len(column), 2 * (p.block + int(frames[s]))))
        )
        allowed = int(2 * shares[s] * np.count_nonzero(column) / arl)
        factor[s] = max(peaks[max(len(peaks) - 1 - allowed, 0)], 1)
    usual, (single, together, alike) = (
        statistics.usual,
        (statistics.single, statistics.together, statistics.alike),
    )
    statistics = statistics._replace(
        single=single * factor, together=usual + (together - usual) * factor, alike=alike * factor
    )

    alarms = _alarms(
        distances / factor, _THRESHOLDS, statistics.truncation * M, frames + p.return_frames, gain, p.b
    )
    scored = max(np.count_nonzero(distances, axis=0).min(), len(values) / 5)
    measured = _THRESHOLDS[np.flatnonzero(np.r_[True, alarms[1:] > scored / arl])[-1]]
    # The Gaussian limits stand for 1. Data that is long against arl can overrule them.
    least = p.threshold - p.overruling * scored / (scored + p.enough * arl)
    return statistics, float(max(measured, least))


def _gaussian_limits(limits: Limits, statistics: Statistics, chance: Array, p: Parameters) -> Statistics:
    """Those that z would pass with an (S,) `chance`, were it Gaussian and as correlated as it was in training."""
    counts = np.array([max(limits.varied[a:b].sum(), 1) for a, b in zip(*statistics[:2], strict=True)])
    squares, sums, _ = _run(limits.values, limits.features, statistics, p.clip, True)
    sums[squares == 0] = squares[squares == 0] = np.nan
    mean = mean_of(squares) + 1e-9
    # Features that move together add up to a chi-square of fewer degrees, which Satterthwaite's formula gives.
    degrees = np.clip(2 * mean**2 / (mean_of((squares - mean) ** 2) + 1e-30), 1, counts)
    return statistics._replace(
        single=np.sqrt(chdtri(1, chance / 2 / counts)),
        usual=np.sqrt(counts - 1.0),
        together=np.sqrt(np.maximum(chdtri(counts, chance), mean / degrees * chdtri(degrees, chance))),
        alike=np.sqrt(chdtri(1, chance / 2) * counts * np.maximum(mean_of(sums**2) / mean, 1)),
    )


@compiled.reordering
def _run(rows: Array, features: Features, statistics: Statistics, clip: float, tame: bool) -> Array:
    """Each statistic's sum of z², its sum of z, and its distance: (3, n, S). If `tame`, outliers are clipped."""
    (n, F), H, S = rows.shape, len(FRAMES_IN_MEAN), len(statistics.scale)
    runs, means, guarded, z = np.zeros(F, np.int64), np.zeros((H, F)), np.empty(F), np.empty((H, F))
    found = np.zeros((3, n, S))
    for t in range(n):
        guard(rows[t], runs, features.spoiled, features.bound, clip, guarded)
        update_means(means, guarded if tame else rows[t], guarded, 0.0)
        standardise(means, features.spread, guarded, z)
        distances_of(z, statistics, found[2, t])
        for s in range(S if tame else 0):
            for value in z[statistics.scale[s], statistics.first[s] : statistics.last[s]]:
                found[0, t, s] += value * value
                found[1, t, s] += value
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
