"""With `post`, but on a normal that moves or has no density: any change raises the alarm, and `post` names it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.gate import Gate, GatedPairs
from scusum.detection.novelty.history import History
from scusum.detection.novelty.residuals import as_rows
from scusum.detection.novelty.scheme import Novelty
from scusum.detection.novelty.state import NoveltyState
from scusum.detection.scheme import STOP, Crossing
from scusum.scores.aligned import AlignedModel

LONGEST_TRIAL = 600  # frames
_TRIALS = 24


class NamedNovelty(Novelty):
    """An alarm takes the name of the regime whose innovations are the smallest since the change."""

    kind = "named adaptive"

    def __init__(self, novelty: Novelty, names: list[str], models: list[AlignedModel]) -> None:
        super().__init__(models[0], novelty.start, novelty.settings)
        self.names, self.models = names, models

    def with_limits(self, b: float, M: float | None) -> "NamedNovelty":
        return NamedNovelty(super().with_limits(b, M), self.names, self.models)

    def named(self, pairs: GatedPairs, crossing: Crossing, state: NoveltyState) -> Crossing:
        if not crossing.entered or len(self.models) == 2:
            return crossing
        misfits = [
            float((_misfit(model, pairs.y, pairs.x) * pairs.usable).sum()) for model in self.models[1:]
        ]
        entered = 1 + int(np.argmin(misfits))
        state.regime[0] = entered if state.regime[0] else 0
        return crossing._replace(entered=entered)

    @classmethod
    def from_dict(
        cls, content: Mapping[str, Any], names: list[str], models: list[AlignedModel]
    ) -> "NamedNovelty":
        return cls(Novelty.from_dict(content, names, models), names, models)


def _misfit(model: AlignedModel, y: Array, x: Array) -> Array:
    """(n, d): minus a log-density, up to a constant. Tails are tempered, so that no one channel decides."""
    scale = np.sqrt(np.diag(precision) if (precision := model.precision()).ndim == 2 else precision)
    level = (y - model.profile.mean) / model.profile.deviation
    steps = np.log1p(model.innovations(y, x) ** 2 / 4) + np.log1p(level**2 / 4)
    return (2.5 * steps + np.log(model.profile.deviation / np.maximum(scale, 1e-300))) * ~model.context


def delays_on(novelty: Novelty, gate: Gate, history: History) -> Array:
    """The frames up to the first alarm, at most LONGEST_TRIAL, from many starts in a post-change history."""
    n, found = len(history.frames), []
    for start in np.unique(np.linspace(0, max(n - LONGEST_TRIAL, n // 2), _TRIALS).astype(int)):
        rows = slice(start, start + LONGEST_TRIAL)
        y, x, status, usable = gate.pairs_of(history.frames[rows])
        innovations = np.where(
            True if usable is None else usable, novelty.models[0].innovations(y, x), np.nan
        )
        evidence = as_rows(history.frames[rows], innovations, history.seconds[rows], history.fresh[rows])
        crossing = novelty.scan(evidence, status, 0, STOP, novelty.new_state(), np.empty((len(y), 3)))
        found.append(crossing.row + 1 if crossing else LONGEST_TRIAL)
    return np.array(found)
