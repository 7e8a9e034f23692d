"""The normal data that a detector without `post` is fitted on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scusum.data.preparation import Preparation
from scusum.data.times import epoch_seconds
from scusum.data.trajectory import Array, Trajectory
from scusum.detection.feed import Arrivals, Feed
from scusum.detection.gate import Gate
from scusum.detection.held_out import held_out_folds
from scusum.detection.normals.network import Network
from scusum.detection.view import View
from scusum.scores.aligned import AlignedModel

_MOST_FRAMES, _MOST_VALUES = 60_000, 2_000_000  # the newest count


class History(NamedTuple):
    """Recordings one after the other, with a row for each frame."""

    frames: Array  # (n, d), NaN where missing
    seconds: Array  # NaN without time stamps
    breaks: Array  # true at the start of a recording, and after a gap in time

    @classmethod
    def of(cls, recordings: Sequence[Trajectory]) -> "History":
        room, parts = max(min(_MOST_FRAMES, _MOST_VALUES // len(recordings[0].channels)), 500), []
        for one in reversed(recordings):
            if room > 0 and len(one):
                frames, breaks = np.asarray(one.frames[-room:], np.float64), one.break_flags()[-room:]
                seconds, breaks[0] = epoch_seconds(one.time), True
                seconds = np.full(len(frames), np.nan) if seconds is None else seconds[-room:]
                parts.append((np.where(np.abs(frames) < 1e100, frames, np.nan), seconds, breaks))
                room -= len(frames)
        return cls(*(np.concatenate(column[::-1]) for column in zip(*parts, strict=True)))

    @classmethod
    def held_out(cls, model: AlignedModel) -> "History":
        """The frames that a checkpoint kept back, in their order in time."""
        runs = [run for _, runs in list(held_out_folds(model))[::-1] for run in runs]
        return cls.of([Trajectory(run, model.model.channels) for run in runs])

    def arrivals(self, gate: Gate) -> Arrivals:
        return Feed(Preparation.none(self.frames.shape[1]), gate).take(self.frames, self.breaks, self.seconds)

    def view(self, network: Network, model: AlignedModel, gate: Gate) -> View:
        """Each pair as a network that did not train on it sees it. One that all trained on is not scored."""
        arrivals = self.arrivals(gate)
        view, keys = network.view(model, arrivals), _keys(self.frames)
        unseen = np.zeros(len(keys), bool)
        for fold, runs in held_out_folds(model):
            rows = np.isin(keys, np.concatenate([_keys(run)[1:] for run in runs] or [keys[:0]])) & ~unseen
            other = view if fold is model else network.view(fold, arrivals)
            for name in ("score", "innovation", "prediction", "log_scale"):
                getattr(view, name)[rows] = getattr(other, name)[rows]
            unseen |= rows
        for name in ("score", "innovation"):
            getattr(view, name)[~unseen] = np.nan
        return view


def _keys(frames: Array) -> Array:
    """A number for each pair of frames, which is the same wherever that pair is kept."""
    bits = np.nan_to_num(frames).astype(np.float32).view(np.uint32).astype(np.uint64)
    keys = bits @ np.random.default_rng(0).integers(1, 2**63, frames.shape[1], np.uint64)
    return keys + 31 * np.roll(keys, 1)
