"""Pairs (y, x): a frame, and the `order` frames before it, oldest first and flattened."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from scusum.data.trajectory import Array, Trajectory

_SLAB = 1 << 22  # values looked at in one go, so that a memory-mapped file is never loaded whole


def windows(frames: Array, order: int) -> tuple[Array, Array]:
    """Every pair of an unbroken run of frames: y is (n − order, d) and x is (n − order, order·d)."""
    count = max(len(frames) - order, 0)
    lags = [frames[lag : lag + count] for lag in range(order)]
    return frames[order:], lags[0] if order == 1 else np.concatenate(lags, axis=1)


def unbroken(trajectory: Trajectory) -> list[Array]:
    """The trajectory's frames, cut at its gaps in time."""
    edges = [0, *trajectory.breaks.tolist(), len(trajectory)]
    return [trajectory.frames[start:stop] for start, stop in pairwise(edges) if stop > start]


def complete(frames: Array) -> list[Array]:
    """The runs of frames that have no missing or infinite value."""
    step = max(_SLAB // frames.shape[1], 1)
    bad = [
        start + np.flatnonzero(~np.isfinite(frames[start : start + step]).all(axis=1))
        for start in range(0, len(frames), step)
    ]
    edges = np.concatenate([[-1], *bad, [len(frames)]]).astype(np.int64)
    return [frames[edges[i] + 1 : edges[i + 1]] for i in np.flatnonzero(np.diff(edges) > 1)]


def complete_runs(trajectory: Trajectory) -> list[Array]:
    """The stretches of a trajectory that have no gap in time and no missing value."""
    return [run for part in unbroken(trajectory) for run in complete(part)]


class Pairs:
    """The pairs inside some runs of frames. None spans two runs, and the runs are not copied."""

    def __init__(self, runs: Iterable[Array], order: int) -> None:
        self.runs = [run for run in runs if len(run) > order]
        self.order = order
        self._starts = np.cumsum([0, *(len(run) - order for run in self.runs)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def take(self, indices: Array) -> tuple[Array, Array]:
        """The pairs with these numbers, as float64."""
        d = self.runs[0].shape[1]
        stacked = np.empty((len(indices), self.order + 1, d))
        ascending = np.argsort(indices)
        edges = np.searchsorted(indices[ascending], self._starts)
        for run in np.flatnonzero(np.diff(edges)):
            rows = ascending[edges[run] : edges[run + 1]]
            first = indices[rows] - self._starts[run]
            stacked[rows] = self.runs[run][first[:, None] + np.arange(self.order + 1)]
        return stacked[:, -1], stacked[:, :-1].reshape(len(indices), self.order * d)

    def spread(self, most: int) -> tuple[Array, Array]:
        """All pairs, or `most` of them from all over the data, in their order."""
        if len(self) <= most:
            return self.take(np.arange(len(self)))
        # Random places, as even steps could fall in with a period of the data.
        return self.take(np.sort(np.random.default_rng(0).choice(len(self), most, replace=False)))


def deal(recordings: Sequence[list[Array]], folds: int, seed: int) -> list[list[Array]]:
    """Share the recordings, each a list of runs, among folds. The first fold is the validation data.

    Folds hold whole recordings when there are enough, and else one contiguous block of each.
    """
    sizes = np.array([sum(map(len, runs)) for runs in recordings])
    if len(recordings) < folds or sizes.max() > sizes.sum() / 2:
        return [[run for runs in recordings for run in _block(runs, fold, folds)] for fold in range(folds)]
    members: list[list[int]] = [[] for _ in range(folds)]
    # Long recordings go first, which evens the folds out; the jitter lets the seed matter.
    for index in np.argsort(-sizes * np.random.default_rng(seed).uniform(0.7, 1.3, len(sizes))):
        min(members, key=lambda fold: sizes[fold].sum()).append(int(index))
    members.sort(key=lambda fold: abs(sizes[fold].sum() - sizes.sum() / folds))
    return [[run for index in sorted(fold) for run in recordings[index]] for fold in members]


def _block(runs: list[Array], fold: int, folds: int) -> list[Array]:
    """Block number `fold` of a recording, counted from its end."""
    total = sum(map(len, runs))
    start, stop = total * (folds - fold - 1) // folds, total * (folds - fold) // folds
    block = []
    for run in runs:
        if start < len(run) and stop > 0:
            block.append(run[max(start, 0) : stop])
        start, stop = start - len(run), stop - len(run)
    return block
