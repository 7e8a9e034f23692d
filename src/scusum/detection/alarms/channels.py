"""What training showed of each channel, as far as an alarm's evidence needs it."""

from collections.abc import Sequence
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
        step: the root mean square of the steps from frame to frame.
        chance: a number: the standard errors that chance seldom gives any of the channels.
    """

    def __init__(self, model: AlignedModel, preparation: Preparation) -> None:
        self.names: Sequence[str] = model.model.channels
        self.places = {name: place for place, name in enumerate(self.names)}
        self.watched, self.step = ~model.context, model.profile.step
        self.is_category = preparation.is_category
        self.measured = list(self.watched & ~self.is_category)
        self.kinds = {self.names[i]: "counter" for i in np.flatnonzero(preparation.counting)}
        self.kinds |= {self.names[i]: "category" for i in np.flatnonzero(self.is_category)}
        marks = model.model.landmarks
        self.frames = np.asarray(marks[:, model.places], float) if len(marks) else model.profile.mean[None]
        self.low, self.high = self.frames.min(axis=0), self.frames.max(axis=0)
        self.chance = -NormalDist().inv_cdf(_LISTED_BY_CHANCE / 2 / len(self.names))
        self._modal: dict[int, bool] = {}

    @cached_property
    def continuous(self) -> Array:
        """Whether a channel seldom repeats a value."""
        return (np.diff(np.sort(self.frames, axis=0), axis=0) > 0).sum(axis=0) > 0.8 * len(self.frames)

    def has_modes(self, place: int) -> bool:
        """Whether a channel switches back and forth, as a pump does between on and off."""
        if place not in self._modal:
            self._modal[place] = bool(switches(self.frames[:, [place]], Parameters())[0])
        return self._modal[place]

    def suggested(self, place: int, frame: Array) -> float | None:
        """A channel's value by linear regression on the others in a (d,) frame; None if there are too many."""
        others = np.flatnonzero(
            np.isfinite(frame) & (self.high > self.low) & (np.arange(len(frame)) != place)
        )
        if not 0 < len(others) <= _MOST_RELATED:
            return None
        mean, unit = self.frames.mean(axis=0), self.frames[:, others].std(axis=0)
        inputs = (self.frames - mean)[:, others] / unit
        gram = inputs.T @ inputs + _RIDGE * len(inputs) * np.eye(len(others))
        weights = np.linalg.solve(gram, inputs.T @ self.frames[:, place])
        return float(mean[place] + (frame - mean)[others] / unit @ weights)
