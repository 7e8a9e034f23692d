"""The pairs that a regime's checkpoint kept back from training."""

from collections.abc import Iterator

import numpy as np

from scusum.data.pairs import windows
from scusum.data.trajectory import Array
from scusum.detection.gate import Gate
from scusum.scores.aligned import AlignedModel


def held_out_folds(aligned: AlignedModel) -> Iterator[tuple[AlignedModel, list[Array]]]:
    """For each fold, the model that did not train on it, and its runs of frames in the detector's channels."""
    for fold in aligned.model.held_out:
        model = aligned if fold.model is None else AlignedModel(fold.model, aligned.columns.tolist())
        yield model, [np.ascontiguousarray(run[:, aligned.places]) for run in fold.runs]


def held_out_pairs(aligned: AlignedModel, gate: Gate) -> Iterator[tuple[AlignedModel, Array, Array]]:
    """For each fold, the model that did not train on it, and its pairs y and x in time order."""
    for model, runs in held_out_folds(aligned):
        found = [gate.whole_pairs(run) for run in runs] or [windows(aligned.model.landmarks[:0], gate.order)]
        y, x = (np.concatenate(side) for side in zip(*found, strict=True))
        if len(y):
            yield model, y, x
