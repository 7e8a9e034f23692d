"""One stream's frames on their way to a scheme: prepared, paired with the frames before, and gated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scusum.data.pairs import windows
from scusum.data.preparation import Preparation
from scusum.data.trajectory import Array
from scusum.detection.gate import NO_PAIR, WHOLE, Gate, GatedPairs
from scusum.detection.machines import EXACT
from scusum.detection.state import copied, named_arrays

BLAME_PAIRS = 64  # blame looks at the pairs since the change, up to this many
_MAX_BLAME_VALUES = 1 << 16
_FURTHEST = 1e100  # so that no square overflows


def recent_count(d: int) -> int:
    """How many of its last frames a stream of d channels keeps for blame."""
    return min(max(_MAX_BLAME_VALUES // d, 8), BLAME_PAIRS)


class Arrivals(NamedTuple):
    """New frames of a stream, one row for each."""

    pairs: GatedPairs
    frames: Array  # (n, d), prepared; not finite where a value is missing
    breaks: Array  # true after a gap in time
    seconds: Array | None  # since 1970

    @classmethod
    def joined(cls, parts: Sequence["Arrivals"]) -> "Arrivals":
        """Those of several streams, one after the other."""
        if len(parts) == 1:
            return parts[0]
        pairs = [part.pairs for part in parts]
        y, x, status = (np.concatenate(column) for column in list(zip(*pairs, strict=True))[:3])
        usable = seconds = None
        if any(one.usable is not None for one in pairs):
            usable = np.concatenate(
                [np.ones(p.y.shape, bool) if p.usable is None else p.usable for p in pairs]
            )
        if any(part.seconds is not None for part in parts):
            seconds = np.concatenate(
                [np.full(len(p.frames), np.nan) if p.seconds is None else p.seconds for p in parts]
            )
        frames, breaks = np.concatenate([p.frames for p in parts]), np.concatenate([p.breaks for p in parts])
        return cls(GatedPairs(y, x, status, usable), frames, breaks, seconds)


class Feed:
    """Keeps the last frames: those that the next pair needs, and those that blame looks at."""

    def __init__(self, preparation: Preparation, gate: Gate) -> None:
        self._preparation, self._gate, self.order = preparation, gate, gate.order
        self._prepared, self.gated = preparation.new_state(), gate.new_state()
        self._kept = gate.order + recent_count(len(gate.centre))
        self._frames = np.tile(gate.centre, (self._kept, 1))
        self._status = np.full(self._kept, NO_PAIR, np.int8)
        self._end = self._kept
        self.baseline = EXACT  # of the stream's machine

    def prepare(self, frames: Array, breaks: Array) -> Array:
        """The next (n, d) frames, as the models take them."""
        frames = self._preparation.apply(frames, breaks, self._prepared)
        return frames if self.baseline.is_exact else self.baseline.standard(frames)

    def take(self, frames: Array, breaks: Array, seconds: Array | None) -> Arrivals:
        """The next (n, d) frames. They stay at hand for `recent_pairs` until `forget`."""
        kept = slice(self._end - self._kept, self._end)
        self._frames = np.concatenate([self._frames[kept], self.prepare(frames, breaks)])
        pairs = self._gate.apply(self._frames[self._kept - self.order :], breaks, self.gated)
        self._status = np.concatenate([self._status[kept], pairs.status])
        self._end = len(self._frames)
        return Arrivals(pairs, self._frames[self._kept :], breaks, seconds)

    def take_one(self, frame: Array, breaks: Array, seconds: Array | None) -> Arrivals:
        """The same for one frame of shape (d,), which is appended without moving the others."""
        if self._end == len(self._frames):
            self._frames, self._status = (
                np.concatenate([part[-self._kept :]] * 2) for part in (self._frames, self._status)
            )
            self._end = self._kept
        self._frames[self._end] = self.prepare(frame[None], breaks)
        self._end += 1
        block = self._frames[self._end - self.order - 1 : self._end]
        pairs = self._gate.apply(block, breaks, self.gated)
        self._status[self._end - 1] = pairs.status[0]
        return Arrivals(pairs, block[-1:], breaks, seconds)

    def forget(self) -> None:
        """Let go of all but the last frames."""
        kept = slice(self._end - self._kept, self._end)
        self._frames, self._status, self._end = (
            self._frames[kept].copy(),
            self._status[kept].copy(),
            self._kept,
        )

    def copy(self) -> "Feed":
        other = Feed.__new__(Feed)
        vars(other).update(vars(self), _prepared=copied(self._prepared), gated=copied(self.gated))
        other.forget()
        return other

    def recent_pairs(self, count: int, later: int = 0) -> GatedPairs:
        """Up to `count` pairs, ending before the `later` newest frames. `usable` is never None."""
        end, count = self._end - later, min(count, self._kept - self.order)
        block, status = self._frames[end - count - self.order : end], self._status[end - count : end].copy()
        if (status == WHOLE).all() and (np.abs(block - self._gate.centre) <= self._gate.reach).all():
            y, x = windows(block, self.order)
            return GatedPairs(y, x, status, np.ones(y.shape, bool))
        return self._gate.mend(block, status)

    def recent_frames(self, later: int = 0) -> Array:
        """The (k, d) frames before the `later` newest, with NaN for a missing value."""
        end, seen = self._end - later, int(self.gated.counts.sum()) - later
        frames = self._frames[end - min(self._kept - self.order, seen) : end]
        return np.where(np.isfinite(frames), np.clip(frames, -_FURTHEST, _FURTHEST), np.nan)

    def arrays(self) -> dict[str, Array]:
        """The feed's own arrays by name, to be saved or filled."""
        kept = slice(self._end - self._kept, self._end)
        prepared = {} if self._preparation.does_nothing else named_arrays(self._prepared, "preparation.")
        return (
            named_arrays(self.gated) | prepared | {"frames": self._frames[kept], "status": self._status[kept]}
        )
