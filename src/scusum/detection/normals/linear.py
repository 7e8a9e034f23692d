"""How the channels depend on one another and on the last frames: a linear-Gaussian model.

With P the precision of z = (y, x), the conditional score is ψ = −(Pz)ᵧ, and ψᵢ/√Pᵢᵢ is what all the rest of z does not
explain of channel i.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.data.trajectory import Array
from scusum.detection.normals.base import Arrays, Normal, Training
from scusum.detection.series import varies
from scusum.detection.view import View

_MOST_FRAMES, _MOST_INPUTS = 3, 200  # in z; with more inputs a frame would take over 20 µs
_FOLDS = 5
_ENDS = (np.fmin, -np.inf), (np.fmax, np.inf)


@dataclass
class Linear(Normal):
    """linear = (z − mean)·weights, with z the present frame and up to two before it.

    Attributes:
        places: (m,) of the channels that vary.
        mean: (k·m,) of z.
        weights: (k·m, m).
        low: (m,), the least value in training of a channel that wanders, and else −∞. As for the network, z is
            moved back into that range.
        high: (m,), likewise.
    """

    name, optional = "linear", True

    places: Array
    mean: Array
    weights: Array
    low: Array
    high: Array

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        view, p = training.view, training.parameters
        places = np.flatnonzero(varies(view.value))
        m = len(places)
        if m < 2 or not (count := min(_MOST_INPUTS // m, _MOST_FRAMES)):
            return None
        z = _training_rows(view.value, view.breaks, places, np.full(m * count, np.nan))
        whole = np.isfinite(z).all(axis=1)
        if whole.sum() < len(z) / 2:
            return None
        unit = np.tile(np.nanstd(z[:, :m], axis=0), count)

        wandering = training.habits.drifts[places]
        low, high = (np.where(wandering, end.reduce(z[:, :m]), bound) for end, bound in _ENDS)

        def fitted(rows: Array) -> tuple[Array, Array]:
            mean = z[rows].mean(axis=0)
            scaled = (z[rows] - mean) / unit
            floor = p.linear_floor + p.linear_shrinkage * len(unit) / len(scaled)
            precision = np.linalg.inv(scaled.T @ scaled / len(scaled) + floor * np.eye(len(unit)))[:, :m]
            return mean, np.ascontiguousarray(precision / np.sqrt(np.diag(precision)) / unit[:, None])

        fold, view.linear = np.cumsum(whole) * _FOLDS // (whole.sum() + 1), np.full(view.value.shape, np.nan)
        for k in range(_FOLDS):
            mean, weights = fitted(whole & (fold != k))
            view.linear[np.ix_(fold == k, places)] = (z[fold == k] - mean) @ weights
        return cls(places, *fitted(whole), low, high)

    def new_state(self) -> Arrays:
        return {"last": np.full(len(self.mean), np.nan)}

    def fill(self, view: View, state: Arrays) -> None:
        view.linear = _residuals(
            view.value, view.breaks, self.places, self.mean, self.weights, self.low, self.high, state["last"]
        )


@jitable
def _stacked(frames: Array, breaks: Array, places: Array, last: Array) -> Array:
    """z, of shape (n, k·m). `last` is that of the frame before."""
    z, m = np.empty((len(frames), len(last))), len(places)
    for t in range(len(frames)):
        for j in range(len(last) - 1, -1, -1):
            z[t, j] = last[j] = frames[t, places[j]] if j < m else np.nan if breaks[t] else last[j - m]
    return z


_training_rows = compiled(_stacked)


@compiled.reordering
def _residuals(
    frames: Array,
    breaks: Array,
    places: Array,
    mean: Array,
    weights: Array,
    low: Array,
    high: Array,
    last: Array,
) -> Array:
    residuals, m = np.full(frames.shape, np.nan), len(places)
    totals = np.empty(m)
    for t, z in enumerate(_stacked(frames, breaks, places, last)):
        totals[:] = 0.0
        for k in range(m):
            oldest = z[len(z) - m + k]
            for j in range(k, len(z), m):
                centred = z[j] - mean[j] - (oldest - min(max(oldest, low[k]), high[k]))
                for i in range(m):
                    totals[i] += centred * weights[j, i]
        for i, place in enumerate(places):
            residuals[t, place] = totals[i]
    return residuals
