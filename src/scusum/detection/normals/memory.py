"""The nearest frame of training.

A mixture of narrow Gaussians on the training frames has the score (nearest frame − y)/σ². So the residual from the
nearest frame is a score that knows modes, on/off states and how channels move together, whatever their form.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.data.trajectory import Array
from scusum.detection.normals.base import Arrays, Normal, Training
from scusum.detection.series import varies
from scusum.detection.view import View

_MOST_VALUES = 1 << 17  # remembered; a search then takes 3 to 15 µs
_FURTHEST = 1e6  # deviations; the squares must fit float32


@dataclass
class Memory(Normal):
    """memory = (value − the nearest remembered value)/bandwidth, for the channels that do not wander.

    Attributes:
        places: (m,) of those channels.
        mean: (m,) in training.
        deviation: (m,) likewise.
        frames: (m, k) float32, in deviations from the mean.
        bandwidth: (k,), how near to each of those the other parts of the training data came, for each channel.
    """

    name, optional = "memory", True

    places: Array
    mean: Array
    deviation: Array
    frames: Array
    bandwidth: Array

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        view, p = training.view, training.parameters
        places = np.flatnonzero(varies(view.value) & ~training.context & ~training.habits.drifts)
        rows = np.flatnonzero(np.isfinite(view.value[:, places]).all(axis=1))
        if not len(places) or len(rows) < max(len(view) / 2, p.segments):
            return None
        values = view.value[:, places]
        mean, deviation = values[rows].mean(axis=0), np.nanstd(values, axis=0)
        scaled = np.ascontiguousarray(((values[rows] - mean) / deviation).T, np.float32)
        most = min(p.memory_frames, max(_MOST_VALUES // len(places), 32))
        chosen, distances = _spread_out(scaled, most, p.segments)
        bandwidth = np.sqrt(np.sort(distances, axis=1)[:, p.neighbours] / len(places)) + p.least_bandwidth
        model = cls(places, mean, deviation, np.ascontiguousarray(scaled[:, chosen]), bandwidth)
        view.memory = model._residuals(view.value, rows[chosen], p.memory_gap * len(view))
        return model

    def fill(self, view: View, state: Arrays) -> None:
        view.memory = self._residuals(view.value, self.places, 0.0)

    def _residuals(self, values: Array, rows: Array, gap: float) -> Array:
        return _residuals(
            values, self.places, self.mean, self.deviation, self.frames, self.bandwidth, rows, gap
        )


@jitable
def _add_squares(distances: Array, row: Array, value: float) -> None:
    for j in range(len(distances)):
        distances[j] += (row[j] - np.float32(value)) ** 2


@compiled.reordering
def _spread_out(frames: Array, most: int, segments: int) -> tuple[Array, Array]:
    """Choose up to `most` of (m, n) frames, each the furthest from those before it, so that rare modes stay.

    Gives their (k,) places, and their (k, segments) squared distances from each segment of the frames.
    """
    n = frames.shape[1]
    nearest, chosen = np.full(n, np.inf, np.float32), np.zeros(min(most, n), np.int64)
    reach = np.full((len(chosen), segments), np.inf)
    for k in range(len(chosen)):
        chosen[k] = np.argmax(nearest) if nearest.max() > 0 else k * n // len(chosen)
        distances = np.zeros(n, np.float32)
        for i in range(len(frames)):
            _add_squares(distances, frames[i], frames[i, chosen[k]])
        for t in range(n):
            nearest[t] = min(nearest[t], distances[t])
        for segment in range(segments):
            reach[k, segment] = distances[segment * n // segments : (segment + 1) * n // segments].min()
    return chosen, reach


@compiled.reordering
def _residuals(
    values: Array, places: Array, mean: Array, deviation: Array, frames: Array, bandwidth: Array,
    rows: Array, gap: float,
) -> Array:  # fmt: skip
    """(n, d). In training, remembered frames whose `rows` lie within `gap` of a frame's own do not count."""
    residuals, distances = np.full(values.shape, np.nan), np.empty(frames.shape[1], np.float32)
    bits = distances.view(np.int32)  # floats that are not negative sort as their bits do, which is vectorised
    point = np.empty(len(places))
    for t in range(len(values)):
        distances[:] = 0.0
        for j in range(len(distances) if gap else 0):
            distances[j] = np.inf if abs(rows[j] - t) <= gap else 0.0
        for i, place in enumerate(places):
            point[i] = (values[t, place] - mean[i]) / deviation[i]
            if not np.isnan(point[i]):
                _add_squares(distances, frames[i], min(max(point[i], -_FURTHEST), _FURTHEST))
        least, nearest = bits[0], 0
        for j in range(len(bits)):
            least = min(least, bits[j])
        while bits[nearest] != least:
            nearest += 1
        for i, place in enumerate(places):
            residuals[t, place] = (point[i] - frames[i, nearest]) / bandwidth[nearest]
    return residuals
