"""The rows of one stream as they are delivered: which are new, and where time has a gap."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scusum.data.notes import Notes
from scusum.data.trajectory import Array, Trajectory
from scusum.io.options import ReadOptions
from scusum.io.timeline import RECENT_STEPS, Timeline
from scusum.streaming.seen import SeenRows

_KEPT_STAMPS = 2 * RECENT_STEPS  # some may be missing, or step back
_NO_BREAKS = np.zeros(0, np.int64)


class Admission:
    """Does for separate messages what a reader and a state do for a file.

    Args:
        gap: a step in time of more than this many usual ones breaks the pair.
    """

    def __init__(self, gap: float = ReadOptions.gap) -> None:
        self._seen, self._gap = SeenRows(gap=gap), gap
        self._stamps: Array | None = None  # the latest, without repeats

    @property
    def dated(self) -> bool | None:
        """Whether the stamps are dates or numbers. None until there has been one."""
        return None if self._stamps is None else self._stamps.dtype.kind == "M"

    @property
    def period(self) -> float | None:
        """The usual step of late, in seconds for dates."""
        return period_of(self._stamps)

    def admit(self, frames: Array, time: Array | None, channels: list[str]) -> Trajectory:
        """Those of the (n, d) frames that were not admitted before, with their (n,) stamps and their breaks."""
        if time is None or not len(frames):
            return Trajectory(frames, channels)
        if not (new := self._seen.take(time, frames)[0]).all():
            frames, time = frames[new], time[new]
        return Trajectory(frames, channels, time, breaks=self._breaks(time) if len(time) else _NO_BREAKS)

    def recall(self, chunk: Trajectory) -> None:
        """Take note of rows that were admitted after the state was saved."""
        if chunk.time is not None:
            self._seen.take(chunk.time, chunk.frames)
            self._breaks(chunk.time)

    def _breaks(self, time: Array) -> Array:
        """Those that a reader would find, since it judges a row by the latest steps alone."""
        stamps = time if self._stamps is None else np.concatenate([self._stamps, time])
        steps = (stamps[1:] - stamps[:-1]).astype(np.float64)  # a missing date gives a step far below 0
        if not len(steps) or 0 < steps.max() <= self._gap * steps.min():
            self._stamps = stamps[-_KEPT_STAMPS:].copy()
            return _NO_BREAKS
        self._stamps = stamps[np.append(True, steps != 0)][-_KEPT_STAMPS:].copy()
        breaks = Timeline(self._gap, Notes("", silent=True)).breaks(stamps, None, str) - (
            len(stamps) - len(time)
        )
        return breaks[breaks >= 0]

    def state_dict(self) -> dict[str, Any]:
        """Plain values and arrays, for `pack`."""
        return {"seen": self._seen.state_dict(), "stamps": self._stamps}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Carry on from a `state_dict`."""
        self._seen.load_state_dict(state["seen"])
        self._stamps = state["stamps"]


def period_of(time: Array | None) -> float | None:
    """The period that a reader gives to (n,) stamps."""
    timeline = Timeline(ReadOptions.gap, Notes("", silent=True))
    if time is not None and len(time):
        timeline.breaks(time, None, str)
    return timeline.period
