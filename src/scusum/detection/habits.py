"""What kind of series each channel is. A fit describes its channels once, and all its parts read that."""

from typing import NamedTuple

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.parameters import Parameters
from scusum.detection.series import drifts, is_interpolated, mean_of, mode_cuts, varies


class Habits(NamedTuple):
    """Arrays of shape (d,) unless stated.

    Attributes:
        noisy: whether it has noise to model, which a constant or interpolated channel has not.
        held: whether it varies, but mostly keeps its last value.
        cuts: (d, MOST_MODES − 1), as `mode_cuts` gives them.
        drifts: whether it wanders, apart from any modes.
        stays: whether it has modes, does not drift, and stays in each for many frames.
    """

    noisy: Array
    held: Array
    cuts: Array
    drifts: Array
    stays: Array

    @classmethod
    def of(cls, series: Array, p: Parameters) -> "Habits":
        """Of (n, d) series, with NaN where missing."""
        steps, cuts, drifting = np.diff(series, axis=0), mode_cuts(series, p), drifts(series, p)
        held = varies(series) & ((steps == 0).sum(axis=0) > p.held * np.isfinite(steps).sum(axis=0))
        slow = mean_of(steps**2) < p.staying * mean_of((series - mean_of(series)) ** 2)
        noisy = varies(series) & ~is_interpolated(series)
        return cls(noisy, held, cuts, drifting, np.isfinite(cuts[:, 0]) & ~drifting & slow)

    @property
    def switches(self) -> Array:
        """Whether it has several modes."""
        return np.isfinite(self.cuts[:, 0])
