"""What training showed of each channel, as far as an alarm's evidence needs it."""

from collections.abc import Iterable
from functools import cached_property
from statistics import NormalDist

import numpy as np

from scusum.data.preparation import Preparation
from scusum.data.trajectory import Array
from scusum.detection.parameters import Parameters
from scusum.detection.series import switches
from scusum.scores.aligned import AlignedModel

_MOST_RELATED = 200  # channels in a regression
_RIDGE = 1e-3
_LISTED_BY_CHANCE = 0.04  # the most alarms that name a channel which has not changed


class Channels:
    """Arrays are of shape (d,), in the units of training.

    Attributes:
        names: of the channels.
        places: of each name.
        watched: false for the context.
        measured: false for the context and for categories.
        kinds: "counter" or "category", for the channels that are one.
        frames: (k, d), a sample of the training frames.
        low: the least value in that and in the last frames of training.
        high: the greatest.
        step: the root mean square of the steps from frame to frame.
        chance: a number: the standard errors that chance seldom gives any of the channels.
    """

    def __init__(self, model: AlignedModel, preparation: Preparation, last_frames: Array) -> None:
        self.names = model.model.channels
        self.places = {name: place for place, name in enumerate(self.names)}
        self.watched, self.step = ~model.context, model.profile.step
        self.is_category = preparation.is_category
        self.measured = list(self.watched & ~self.is_category)
        self.kinds = {self.names[i]: "counter" for i in np.flatnonzero(preparation.counting)}
        self.kinds |= {self.names[i]: "category" for i in np.flatnonzero(self.is_category)}
        marks = model.model.landmarks
        self.frames = np.asarray(marks[:, model.places], float) if len(marks) else model.profile.mean[None]
        seen = np.concatenate([self.frames, last_frames])
        self.low, self.high = np.fmin.reduce(seen), np.fmax.reduce(seen)
        self.chance = -NormalDist().inv_cdf(_LISTED_BY_CHANCE / 2 / len(self.names))
        self._modal: dict[int, bool] = {}

    @cached_property
    def continuous(self) -> Array:
        """Whether a channel seldom repeats a value."""
        return (np.diff(np.sort(self.frames, axis=0), axis=0) > 0).sum(axis=0) > 0.8 * len(self.frames)

    def places_of(self, names: Iterable[str]) -> list[int]:
        return [self.places[name] for name in names]

    def has_modes(self, place: int) -> bool:
        """Whether a channel switches back and forth, as a pump does between on and off."""
        if place not in self._modal:
            self._modal[place] = bool(switches(self.frames[:, [place]], Parameters())[0])
        return self._modal[place]

    def suggested(self, place: int, frames: Array) -> Array | None:
        """(n,): a channel by linear regression on the others in (n, d) frames; None if there are too many."""
        usable = np.isfinite(frames).all(axis=0) & (np.ptp(self.frames, axis=0) > 0)
        others = np.flatnonzero(usable & (np.arange(len(usable)) != place))
        if not 0 < len(others) <= _MOST_RELATED:
            return None
        mean, unit = self.frames.mean(axis=0), self.frames[:, others].std(axis=0)
        inputs = (self.frames - mean)[:, others] / unit
        gram = inputs.T @ inputs + _RIDGE * len(inputs) * np.eye(len(others))
        weights = np.linalg.solve(gram, inputs.T @ self.frames[:, place])
        return mean[place] + (frames - mean)[:, others] / unit @ weights  # type: ignore[no-any-return]
