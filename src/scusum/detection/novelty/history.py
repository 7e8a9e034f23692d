"""The normal data that a detector without `post` runs through before it meets a stream."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scusum.data.times import epoch_seconds
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.gate import WHOLE, Gate
from scusum.detection.held_out import held_out_folds
from scusum.scores.aligned import AlignedModel

_MAX_FRAMES, _MAX_VALUES = 60_000, 4_000_000  # the newest count; the record and the memory hold no more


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
        """The frames that a model kept back, with the innovations of the network that did not train on them."""
        parts = []
        for model, runs in reversed(list(held_out_folds(aligned))):  # the first fold is the end of the data
            for run in runs:
                y, x, status, _ = gate.pairs_of(run)
                innovations = np.where((status == WHOLE)[:, None], model.innovations(y, x), np.nan)
                parts.append((y, np.arange(len(y)) == 0, innovations))
        frames, fresh, innovations = map(np.concatenate, zip(*parts, strict=True))
        return cls(frames, np.full(len(frames), np.nan), fresh, innovations)
