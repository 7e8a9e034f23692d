"""Allows for a stream that is rounded more coarsely than the training data, which is no change of the plant.

A sample of the training data is rounded as the stream is. Whatever that does to a feature is added to its baseline.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.adaptive.history import History
from scusum.detection.adaptive.tables import FRAMES_IN_MEAN, Baselines, Watch
from scusum.detection.normals.base import Arrays
from scusum.detection.series import block_means, mean_of

_SAMPLE, _SAMPLE_VALUES = 512, 1 << 15
_FINEST, _COARSEST = 1e-2, 10.0  # deviations: finer rounding does not show, and coarser is a state
_MARGIN = 4  # on the variance that rounding adds, which the sample shows only for its own levels
_EVERY = 256  # frames between looks, after the first few


@dataclass
class Rounding:
    """A channel's quantum is counted in grains, and is the largest divisor of a power of ten that divides its values.

    Attributes:
        sample: a stretch of the training data.
        grain: (d,), a power of ten in the data's units.
        finest: (d,), the largest quantum that needs no allowance.
        coarsest: (d,), the power of ten.
    """

    sample: History
    grain: Array
    finest: Array
    coarsest: Array

    @classmethod
    def of(cls, history: History) -> "Rounding":
        frames = history.frames
        mean = mean_of(frames)
        deviation = np.sqrt(mean_of((frames - mean) ** 2))
        deviation = np.where(deviation > 1e-12 * np.abs(mean), deviation, np.abs(mean) / 100 + 1e-30)
        grain = 10 ** np.floor(np.log10(_FINEST * deviation / 10))
        coarsest = np.rint(10 ** np.floor(np.log10(_COARSEST * deviation / grain))).astype(np.int64)
        rows = slice(-max(min(_SAMPLE, _SAMPLE_VALUES // len(mean)), 32), None)
        finest = np.maximum(_quantum(frames, grain, coarsest), _FINEST * deviation / grain)
        return cls(History(*(part[rows].copy() for part in history)), grain, finest, coarsest)

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"sample": self.sample._asdict()}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Rounding":
        return cls(**{**content, "sample": History(**content["sample"])})

    def new_state(self, features: int) -> Arrays:
        return {
            "quantum": self.coarsest.copy(),
            "allowed": np.zeros(len(self.grain), np.int64),  # the quantum that the baselines allow for
            "done": np.zeros(1, bool),
            "shift": np.zeros(features),
            "factor": np.ones(features),
        }

    def observe(self, frames: Array, state: Arrays, watch: Watch, trial: Callable[[History], Array]) -> int:
        """Look at the next frames of a stream, and give how many of them may be scanned before the next look."""
        if state["done"][0]:
            return len(frames)
        quantum, allowed, seen = state["quantum"], state["allowed"], int(watch.scalars[0]["frames"])
        due = min(1 << seen.bit_length(), seen - seen % _EVERY + _EVERY)
        # At powers of two, at first. One or two frames are often round by chance.
        if seen > 1 and (seen % _EVERY == 0 or not seen & (seen - 1)):
            quantum[:] = _quantum(frames[:1], self.grain, quantum)
            coarser = quantum * (quantum > self.finest)
            if (coarser != allowed).any():
                allowed[:] = coarser
                self._allow(coarser * self.grain, state, watch.baselines, trial)
            state["done"][0] = not coarser.any()
        quantum[:] = _quantum(frames[: due - seen], self.grain, quantum)
        return min(due - seen, len(frames))

    def _allow(
        self, quantum: Array, state: Arrays, baselines: Baselines, trial: Callable[[History], Array]
    ) -> None:
        frames, size = self.sample.frames, np.where(quantum > 0, quantum, 1)
        rounded = self.sample._replace(frames=np.where(quantum > 0, np.rint(frames / size) * size, frames))
        error = trial(rounded) - trial(self.sample)
        shift, unit = mean_of(error), baselines.least_unit / state["factor"]
        # The shift is known only for the levels in the sample, so the whole error counts as noise too.
        scales = [int(min(2 * h - 1, len(error))) for h in FRAMES_IN_MEAN]
        added = [
            mean_of(block_means(error - shift * (error.std(axis=0) == 0), frames) ** 2) for frames in scales
        ]
        factor = np.sqrt(1 + _MARGIN * np.max(added / baselines.variance.min(axis=1), axis=0) / unit**2)
        for level in (baselines.centre, baselines.home):
            level += shift - state["shift"]
        for size in (baselines.unit, baselines.least_unit):
            size *= factor / state["factor"]
        state["shift"][:], state["factor"][:] = shift, factor


def _quantum(frames: Array, grain: Array, quantum: Array) -> Array:
    """(d,): the largest divisor of `quantum` that divides all the (n, d) frames, in grains."""
    grains = np.rint(np.clip(np.nan_to_num(frames) / grain, -1e18, 1e18)).astype(np.int64)
    return np.gcd(quantum, np.gcd.reduce(grains, axis=0))
