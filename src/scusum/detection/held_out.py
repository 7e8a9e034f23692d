"""The pairs that a regime's checkpoint kept back from training."""

from collections.abc import Iterator

import numpy as np

from scusum.data.pairs import windows
from scusum.data.trajectory import Array
from scusum.detection.gate import Screen
from scusum.scores.aligned import View


def held_out_pairs(view: View, screen: Screen) -> Iterator[tuple[View, Array, Array]]:
    """For each fold, the model that did not train on it, and its pairs y and x in time order."""
    for part in view.model.held_out:
        runs = [np.ascontiguousarray(run[:, view.places]) for run in part.runs]
        found = [screen.whole_pairs(run) for run in runs] or [windows(view.model.landmarks[:0], screen.order)]
        y, x = (np.concatenate(side) for side in zip(*found, strict=True))
        if len(y):
            yield (view if part.model is None else View(part.model, view.columns.tolist())), y, x
