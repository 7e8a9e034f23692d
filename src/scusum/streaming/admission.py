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
_UNTOLD_ROWS = 16
_NO_BREAKS = np.zeros(0, np.int64)


class Admission:
    """Does for separate messages what a reader and a state do for a file.

    Args:
        gap: a step in time of more than this many usual ones breaks the pair.
    """

    def __init__(self, gap: float = ReadOptions.gap) -> None:
        self._seen, self._gap = SeenRows(gap=gap), gap
        self._stamps: Array | None = None  # the last, without repeats
        self._latest: Array | None = None  # (1,) the latest of all, which differs after a step back
        self._untold: list[tuple[Array, Array]] = []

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
        if self._took_steady(frames, time):
            return Trajectory(frames, channels, time, breaks=_NO_BREAKS)
        new = self._caught_up().take(time, frames)[0]
        frames, time = frames[new], time[new]
        return Trajectory(frames, channels, time, breaks=self._breaks(time) if len(time) else _NO_BREAKS)

    def recall(self, chunk: Trajectory) -> None:
        """Take note of rows that were admitted after the state was saved."""
        if chunk.time is not None and not self._took_steady(chunk.frames, chunk.time):
            self._caught_up().take(chunk.time, chunk.frames)
            self._breaks(chunk.time)

    def forget_values(self) -> None:
        """Know the rows so far by their time alone, as later ones will come with other channels."""
        self._caught_up().forget_values()

    def _took_steady(self, frames: Array, time: Array) -> bool:
        """The usual rows, at little cost: later than all before, in steps too much alike for one to be a gap."""
        if self._stamps is None or self._latest is None or not time[0] > self._latest[0]:
            return False
        stamps = np.concatenate([self._stamps, time])
        steps = (stamps[1:] - stamps[:-1]).astype(np.float64)  # a missing date gives a step far below 0
        if not 0 < steps.max() <= self._gap * steps.min():
            return False
        self._stamps = stamps[-_KEPT_STAMPS:].copy()
        self._latest = self._stamps[-1:]
        self._untold.append((time, frames))
        if len(self._untold) * len(time) >= _UNTOLD_ROWS:
            self._caught_up()
        return True

    def _caught_up(self) -> SeenRows:
        """A call of `SeenRows` costs as much for one row as for many, so steady rows are told to it in lots."""
        if self._untold:
            time, frames = map(np.concatenate, zip(*self._untold, strict=True))
            self._seen.take(time, frames)
            self._untold = []
        return self._seen

    def _breaks(self, time: Array) -> Array:
        """Those that a reader would find, since it judges a row by the latest steps alone."""
        stamps = time if self._stamps is None else np.concatenate([self._stamps, time])
        known = stamps if self._latest is None else np.concatenate([stamps, self._latest])
        self._latest = np.fmax.reduce(known, keepdims=True)
        self._stamps = stamps[np.append(True, stamps[1:] != stamps[:-1])][-_KEPT_STAMPS:].copy()
        breaks = Timeline(self._gap, Notes("", silent=True)).breaks(stamps, None, str)
        return breaks[breaks >= len(stamps) - len(time)] - (len(stamps) - len(time))

    def state_dict(self) -> dict[str, Any]:
        """Plain values and arrays, for `pack`."""
        return {"seen": self._caught_up().state_dict(), "stamps": self._stamps, "latest": self._latest}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Carry on from a `state_dict`."""
        self._seen.load_state_dict(state["seen"])
        self._stamps, self._latest, self._untold = state["stamps"], state["latest"], []


def period_of(time: Array | None) -> float | None:
    """The period that a reader gives to (n,) stamps."""
    timeline = Timeline(ReadOptions.gap, Notes("", silent=True))
    if time is not None and len(time):
        timeline.breaks(time, None, str)
    return timeline.period
