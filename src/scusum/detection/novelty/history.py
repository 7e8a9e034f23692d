"""The normal data that a detector without `post` runs through before it meets a stream."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from scusum.data.times import epoch_seconds
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.gate import WHOLE, Gate
from scusum.detection.held_out import held_out_folds
from scusum.scores.aligned import AlignedModel

_MAX_FRAMES, _MAX_VALUES = 60_000, 4_000_000  # the newest count; the record and the memory hold no more
_MIN_SPREAD = 0.5  # an innovation that is smaller in training belongs to a channel that hardly moved there


class History(NamedTuple):
    """Recordings one after the other, with a row for each frame."""

    frames: Array  # (n, d), NaN where missing
    seconds: Array  # NaN without time stamps
    fresh: Array  # true at the start of a recording, and after a gap in time
    innovations: Array | None = None  # (n, d), NaN where the pair is not scored

    @classmethod
    def of(cls, recordings: Sequence[Trajectory]) -> "History":
        room, parts = max(min(_MAX_FRAMES, _MAX_VALUES // len(recordings[0].channels)), 500), []
        for one in reversed(recordings):
            if room > 0 and len(one):
                frames, seconds, fresh = (
                    np.asarray(one.frames[-room:], np.float64),
                    epoch_seconds(one.time),
                    one.break_flags()[-room:],
                )
                fresh[0] = True
                seconds = np.full(len(frames), np.nan) if seconds is None else seconds[-room:]
                parts.append((np.where(np.abs(frames) < 1e100, frames, np.nan), seconds, fresh))
                room -= len(frames)
        frames, seconds, fresh = (np.concatenate(column[::-1]) for column in zip(*parts, strict=True))
        return cls(frames, seconds, fresh)

    @classmethod
    def held_out(cls, aligned: AlignedModel, gate: Gate) -> "History":
        """The frames that a model kept back, with the innovations of the network that did not train on them.

        Score matching leaves an innovation's origin and unit open, as the noise's shape can make up for both. So
        each fold's innovations are put in those of the network that will watch the stream, the first fold's.
        """
        folds, parts = list(held_out_folds(aligned)), []
        pairs = [[gate.whole_pairs(run) for run in runs] for _, runs in folds]
        moments = [_moments(model, chain(*pairs[:k], *pairs[k + 1 :])) for k, (model, _) in enumerate(folds)]
        own_centre, own_spread = moments[0]
        for (model, runs), (centre, spread) in zip(folds[::-1], moments[::-1], strict=True):  # in time order
            for run in runs:
                y, x, status, _ = gate.pairs_of(run)
                u = own_centre + (model.innovations(y, x) - centre) * (own_spread / spread)
                parts.append((y, np.arange(len(y)) == 0, np.where((status == WHOLE)[:, None], u, np.nan)))
        frames, fresh, innovations = map(np.concatenate, zip(*parts, strict=True))
        return cls(frames, np.full(len(frames), np.nan), fresh, innovations)


def _moments(model: AlignedModel, pairs: Iterable[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The mean and deviation, each (d,), of a network's innovations on the pairs that it trained on."""
    found = [model.innovations(y, x) for y, x in pairs if len(y)]
    if not found:
        return np.zeros(len(model.columns)), np.ones(len(model.columns))
    u = np.concatenate(found)
    return u.mean(axis=0), np.maximum(u.std(axis=0), _MIN_SPREAD)
