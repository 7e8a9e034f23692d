"""The pairs that a regime's checkpoint kept back from training."""

from collections.abc import Iterator

import numpy as np

from scusum.data.pairs import windows
from scusum.data.trajectory import Array
from scusum.detection.gate import Gate
from scusum.scores.aligned import AlignedModel


def held_out_pairs(aligned: AlignedModel, gate: Gate) -> Iterator[tuple[AlignedModel, Array, Array]]:
    """For each fold, the model that did not train on it, and its pairs y and x in time order."""
    for part in aligned.model.held_out:
        runs = [np.ascontiguousarray(run[:, aligned.places]) for run in part.runs]
        found = [gate.whole_pairs(run) for run in runs] or [windows(aligned.model.landmarks[:0], gate.order)]
        y, x = (np.concatenate(side) for side in zip(*found, strict=True))
        if len(y):
            yield (
                (aligned if part.model is None else AlignedModel(part.model, aligned.columns.tolist())),
                y,
                x,
            )
