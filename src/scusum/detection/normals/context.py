"""The effect of the context on each channel's level."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.detection.normals.base import Arrays, Normal, Training
from scusum.detection.series import mean_of
from scusum.detection.view import View

RATES = np.array([1, 1 / 3, 1 / 8, 1 / 24, 1 / 72])  # sums of these means fit lags of up to about 100 frames
_KNOTS = np.linspace(0.04, 0.96, 12)  # quantiles at which the curve of a context channel may bend
_RIDGE = 1e-5
_MOST_ERROR = 0.95  # on later frames, as a share of that without, for a term to be kept


@dataclass
class Context(Normal):
    """value = y − βᵀf, where f is the running means of the context, and a piecewise linear curve of each.

    Attributes:
        places: (c,) of the context channels.
        knots: (c, k) of their curves.
        effects: β, of shape (c·(rates + k), d).
        offset: (d,) the mean of βᵀf in training, which is added back.
    """

    name = "context"

    places: Array
    knots: Array
    effects: Array
    offset: Array

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        view, d = training.view, len(training.context)
        places = np.flatnonzero(training.context)
        if not len(places):
            return None
        known = np.where(np.isfinite(view.frames[:, places]).any(axis=0), view.frames[:, places], 0.0)
        knots = np.ascontiguousarray(np.nanquantile(known, _KNOTS, axis=0).T)
        linear = np.tile(np.arange(len(RATES) + len(_KNOTS)) < len(RATES), len(places))
        model = cls(places, knots, np.zeros((len(linear), d)), np.zeros(d))
        terms = _terms(view.frames, view.breaks, places, knots, model.new_state()["means"])
        for i in np.flatnonzero(~training.context):
            rows = np.isfinite(view.frames[:, i]) & np.isfinite(terms).all(axis=1)
            model.effects[:, i] = _regression(terms[rows], view.frames[rows, i], linear)
        model.offset = mean_of(terms) @ model.effects
        model.fill(view, model.new_state())
        return model

    def new_state(self) -> Arrays:
        return {"means": np.full((len(self.places), len(RATES)), np.nan)}

    def fill(self, view: View, state: Arrays) -> None:
        effect = _terms(view.frames, view.breaks, self.places, self.knots, state["means"]) @ self.effects
        view.value = view.level = view.frames - np.where(self.effects.any(axis=0), effect - self.offset, 0.0)

    def findings(self) -> list[tuple[str, Array, str]]:
        return [
            ("Context", np.isin(np.arange(len(self.offset)), self.places), "conditioned on, and not watched")
        ]


def _regression(terms: Array, target: Array, linear: Array) -> Array:
    """Ridge coefficients on no terms, the `linear` ones or all, whichever predicts the last third best."""
    spread = np.where(np.ptp(terms, axis=0) > 0, terms.std(axis=0), np.inf) if len(terms) else np.inf

    def solved(rows: slice, used: Array) -> Array:
        scaled = (terms[rows] - terms[rows].mean(axis=0)) / spread * used
        gram = scaled.T @ scaled + _RIDGE * len(scaled) * np.eye(len(used))
        return np.linalg.solve(gram, scaled.T @ (target[rows] - target[rows].mean())) / spread

    best, cut = np.zeros(len(linear)), 2 * len(target) // 3
    least = target[cut:].var() if cut > len(linear) else 0.0
    for used in (linear, np.ones_like(linear)) if least else ():
        if (error := (target - terms @ solved(slice(cut), used))[cut:].var()) < _MOST_ERROR * least:
            best, least = solved(slice(None), used), error
    return best


@compiled
def _terms(frames: Array, breaks: Array, places: Array, knots: Array, means: Array) -> Array:
    """f, of shape (n, c·(rates + k)). A missing value of the context is taken to be the last."""
    terms = np.empty((len(frames), len(places), len(RATES) + knots.shape[1]))
    for t in range(len(frames)):
        for c in range(len(places)):
            value = means[c, 0] if np.isnan(frames[t, places[c]]) else frames[t, places[c]]
            for k in range(len(RATES)):
                anew = breaks[t] or np.isnan(means[c, k])
                means[c, k] = value if anew else means[c, k] + RATES[k] * (value - means[c, k])
                terms[t, c, k] = means[c, k]
            for k in range(knots.shape[1]):
                terms[t, c, len(RATES) + k] = max(value - knots[c, k], 0.0)
    return terms.reshape(len(frames), -1)
