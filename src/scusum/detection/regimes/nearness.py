"""Evidence from where a frame is, as opposed to how it got there."""

import numpy as np

from scusum.data.trajectory import Array
from scusum.scores.aligned import AlignedModel

_SLACK = 0.02  # added to D for each channel, so that a frame on top of a landmark is no infinite evidence
_MAX_SEPARATION = 100  # squared deviations between the means; beyond it one channel would be all that counts
_ROWS = 256  # at a time, so that their distances stay in the cache


class Nearness:
    """ℓ = log(D₁/D₂), with D the squared distance from a frame to a regime's nearest landmark.

    A test of transitions is weak on a persistent channel that moves to a new level, since x explains most
    of y at either level. Distances are in pooled deviations, and a channel whose mean differs between the
    regimes counts for more. ℓ is positive nearer the second regime, and fades to 0 far from both.
    """

    def __init__(self, first: AlignedModel, second: AlignedModel) -> None:
        one, two = first.profile, second.profile
        variance = (one.deviation**2 + two.deviation**2) / 2
        separation = np.minimum((one.mean - two.mean) ** 2 / variance, _MAX_SEPARATION)
        emphasis = (1 + separation / 4) * ~(one.constant & two.constant & (separation < 1))
        self.centre, self.scale, self.slack = one.mean, np.sqrt(emphasis / variance), _SLACK * emphasis.sum()
        marks = [self._placed(aligned.model.landmarks[:, aligned.places]) for aligned in (first, second)]
        self.parts = np.array([0, len(marks[0])])
        self.marks = np.ascontiguousarray(-2 * np.concatenate(marks).T)
        self.squares = (self.marks**2).sum(axis=0) / 4

    def _placed(self, frames: Array) -> Array:
        return (frames - self.centre) * self.scale

    def __call__(self, y: Array, usable: Array | None = None) -> Array:
        """(n,). Only the `usable` channels of each frame count."""
        if len(y) > _ROWS:
            slabs = [slice(start, start + _ROWS) for start in range(0, len(y), _ROWS)]
            return np.concatenate([self(y[rows], None if usable is None else usable[rows]) for rows in slabs])
        placed, squares = self._placed(y), self.squares
        if usable is not None and not usable.all():
            placed, squares = placed * usable, usable @ (self.marks**2 / 4)
        products = placed @ self.marks
        products += squares
        nearest = np.minimum.reduceat(products, self.parts, axis=1)
        nearest += (placed * placed).sum(axis=1, keepdims=True) + self.slack
        return np.log(nearest[:, 0] / nearest[:, 1])
