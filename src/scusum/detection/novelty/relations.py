"""How the channels depend on one another and on the last frames: a linear-Gaussian model that keeps learning.

With P the precision of z = (y, x), the conditional score is ψ = −(Pz)ᵧ, and ψᵢ/√Pᵢᵢ is what the rest of z does not
explain of channel i. The network is fitted once. This model is refitted on the past alone, so it follows a plant to
a new operating point, and it can allow exactly for a stream's rounding.
"""

from typing import NamedTuple

import numpy as np

from scusum.compiled import jitable
from scusum.cusum.recursion import truncate
from scusum.data.trajectory import Array

_MAX_LAGS, _MAX_INPUTS = 2, 200  # beyond these inputs a frame would take over 20 µs
_FLOOR = 1e-3  # of a channel's variance: no relation is trusted to hold more finely
_SHRINKAGE = 0.1  # times inputs/frames, added to the floor
_MAX_FRAMES, _ACCEPTED_FRAMES = 20_000, 500  # the weight of the past: at most, and once a change is accepted
_MIN_FRAMES, _REFIT_SHARE, _MAX_STALE = 24, 1 / 16, 1_024
_MAX_VALUE = 8.0  # units; what is learned of a larger value
_OUTLIER = 5.0  # deviations of a residual
_BLURRED = 2.0  # deviations of the error from rounding, which are no residual
FRAMES, STALE, COMPLETE, SUSPECT = range(4)


class Relations(NamedTuple):
    """With m = (lags + 1)·d + 1 inputs, the last of which is 1. Empty for very many channels."""

    inputs: Array  # (m,): the frame, then those before it
    moments: Array  # (m, m): the mean of zzᵀ, in its lower triangle
    weights: Array  # (d, m): residuals are weights·inputs; NaN before the first fit
    blur: Array  # (d,): the deviation that rounding adds to each
    quantum: Array  # (d,): the rounding at the last fit, in units
    counters: Array  # frames learned, and since the fit; complete frames in a row; 1 after an outlier

    @classmethod
    def empty(cls, d: int) -> "Relations":
        frames = min(_MAX_INPUTS // d, _MAX_LAGS + 1)
        size, d = frames * d + 1, d if frames else 0
        return cls(
            np.ones(size),
            np.zeros((size, size)),
            np.full((d, size), np.nan),
            np.zeros(d),
            np.zeros(d),
            np.zeros(4),
        )

    def refit_if_due(self, quantum: Array) -> None:
        """`quantum` is the stream's rounding, in units."""
        frames, stale, d = self.counters[FRAMES], self.counters[STALE], len(self.weights)
        if not d or frames < _MIN_FRAMES:
            return
        if stale < min(_REFIT_SHARE * frames, _MAX_STALE) and np.array_equal(quantum, self.quantum):
            return
        rounding = np.r_[np.tile(quantum**2 / 12, (len(self.inputs) - 1) // d), 0]
        floor = np.r_[np.full(len(self.inputs) - 1, _FLOOR + _SHRINKAGE * len(self.inputs) / frames), 0]
        covariance = np.tril(self.moments) + np.tril(self.moments, -1).T
        rows = np.linalg.solve(covariance + np.diag(rounding + floor), np.eye(len(floor), d)).T
        self.weights[:] = rows / np.sqrt(np.diag(rows))[:, None]
        self.blur[:], self.quantum[:], self.counters[STALE] = np.sqrt(self.weights**2 @ rounding), quantum, 0

    def accept(self) -> None:
        self.counters[FRAMES] = min(self.counters[FRAMES], _ACCEPTED_FRAMES)


@jitable
def relation_residuals(
    relations: Relations, place: Array, fresh: bool, learning: bool, residual: Array
) -> None:
    """Fill `residual` for the frame `place`, in units, and learn. It is NaN after a missing value."""
    z, moments, weights, blur, _, counters = relations
    d, size, largest = len(weights), len(z), 0.0
    counters[COMPLETE] = 1 if fresh else counters[COMPLETE] + 1
    for j in range(size - 2, d - 1, -1):
        z[j] = z[j - d]
    for i in range(len(place)):
        residual[i] = np.nan
    for i in range(d):
        z[i] = 0.0 if np.isnan(place[i]) else place[i]
        counters[COMPLETE] *= not np.isnan(place[i])
    if not d or counters[COMPLETE] * d < size - 1:
        return
    for i in range(d):
        total = 0.0
        for j in range(size):
            total += weights[i, j] * z[j]
        residual[i] = total - truncate(total, _BLURRED * blur[i])
        largest = abs(residual[i]) if abs(residual[i]) > largest else largest
    # A lone outlier must not spoil the next frames too, so the frame before stands in for it.
    lone, counters[SUSPECT] = largest > _OUTLIER and not counters[SUSPECT], largest > _OUTLIER
    if learning:
        counters[FRAMES], counters[STALE] = min(counters[FRAMES] + 1, _MAX_FRAMES), counters[STALE] + 1
        for j in range(size):
            value, rate = truncate(z[j], _MAX_VALUE), 1 / counters[FRAMES]
            for k in range(j + 1):
                moments[j, k] += rate * (value * min(max(z[k], -_MAX_VALUE), _MAX_VALUE) - moments[j, k])
    for i in range(d if lone and size > 2 * d else 0):
        z[i] = z[d + i]
