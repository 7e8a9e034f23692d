"""A channel that switches between modes, as a pump does between off and on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.detection.normals.base import Arrays, Normal, Training
from scusum.detection.series import MOST_MODES
from scusum.detection.view import View


@dataclass
class Modes(Normal):
    """in_mode = (value − the median of its mode)/that mode's deviation, and spell = the frames since it entered.

    Attributes:
        cuts: (d, MOST_MODES − 1), the values that part the modes, in rising order, and then ∞.
        median: (d, MOST_MODES) of each mode.
        deviation: (d, MOST_MODES), NaN for a mode of one value and for a channel without modes.
        timed: (d,), whether training saw enough spells to know their law.
    """

    name = "modes"

    cuts: Array
    median: Array
    deviation: Array
    timed: Array

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        view, p = training.view, training.parameters
        cuts = np.where(training.context[:, None], np.inf, training.habits.cuts)
        switching = training.habits.switches & ~training.context
        if not switching.any():
            return None
        median, deviation = np.full((2, len(cuts), MOST_MODES), np.nan)
        for i in np.flatnonzero(switching):
            values = view.value[np.isfinite(view.value[:, i]), i]
            modes = np.searchsorted(cuts[i], values)
            for mode in np.unique(modes):
                low, median[i, mode], high = np.quantile(values[modes == mode], (0.16, 0.5, 0.84))
                deviation[i, mode] = (high - low) / 2 or np.nan
        # A cycle says better when each mode is due.
        model = cls(cuts, median, deviation, switching & ~(np.abs(view.level - view.value) > 0).any(axis=0))
        model.fill(view, model.new_state())
        model.timed &= np.fmax.reduce(view.spell) < p.spell_share * len(view)
        view.spell[:, ~model.timed] = np.nan
        return model

    def new_state(self) -> Arrays:
        return {"mode": np.zeros(len(self.cuts), np.int64), "spell": np.zeros(len(self.cuts))}

    def fill(self, view: View, state: Arrays) -> None:
        view.in_mode, view.spell = _fill(
            view.value, self.cuts, self.median, self.deviation, self.timed, state["mode"], state["spell"]
        )


@compiled
def _fill(
    values: Array, cuts: Array, median: Array, deviation: Array, timed: Array, last: Array, spell: Array
) -> tuple[Array, Array]:
    residuals, spells = np.full(values.shape, np.nan), np.full(values.shape, np.nan)
    for t in range(len(values)):
        for i, value in enumerate(values[t]):
            if not np.isnan(value):
                mode = 0
                for cut in cuts[i]:
                    mode += value > cut
                spell[i], last[i] = spell[i] * (mode == last[i]) + 1, mode
                residuals[t, i] = (value - median[i, mode]) / deviation[i, mode]
                spells[t, i] = spell[i] if timed[i] else np.nan
    return residuals, spells
