"""The simplest model of the normal: a channel stays near its last values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.detection.normals.base import Arrays, Normal, Training
from scusum.detection.series import mean_of, varies
from scusum.detection.view import View

_JUMP = 5  # frames; more than the guard lets one outlier spoil


@dataclass
class Recent(Normal):
    """Fills `step`, `jump` and `leap`.

    Attributes:
        deviation: (d,) of the values in training; NaN for a channel that is constant, or too quick to have jumps.
    """

    name = "recent"

    deviation: Array

    @classmethod
    def fit(cls, training: Training) -> Self:
        view = training.view
        deviation = np.sqrt(mean_of((view.value - mean_of(view.value)) ** 2))
        model = cls(np.where(varies(view.value), deviation, np.nan))
        model.fill(view, model.new_state())
        # A channel that forgets its value within a jump has nothing to gain from it.
        quick = mean_of(view.jump**2) > training.parameters.quick**2
        model.deviation[quick] = view.jump[:, quick] = view.leap[:, quick] = np.nan
        return model

    def new_state(self) -> Arrays:
        return {"last": np.full((_JUMP, len(self.deviation)), np.nan)}

    def fill(self, view: View, state: Arrays) -> None:
        view.step, view.jump, view.leap = _fill(view.value, view.breaks, self.deviation, state["last"])


@compiled
def _fill(values: Array, breaks: Array, deviation: Array, last: Array) -> tuple[Array, Array, Array]:
    """`last` has the earlier values, the latest first."""
    steps, jumps, leaps = np.empty(values.shape), np.empty(values.shape), np.empty(values.shape)
    for t in range(len(values)):
        if breaks[t]:
            last[:] = np.nan
        for i, value in enumerate(values[t]):
            steps[t, i], jumps[t, i] = value - last[0, i], (value - last[-1, i]) / deviation[i]
            way = np.sign(jumps[t, i])
            largest = way * steps[t, i]
            for k in range(len(last) - 1, 0, -1):
                largest = max(largest, way * (last[k - 1, i] - last[k, i]))
                last[k, i] = last[k - 1, i]
            leaps[t, i] = way * min(largest / deviation[i], abs(jumps[t, i]))
            last[0, i] = value
    return steps, jumps, leaps
