"""One stream whose rows come in lots, each in no order, as Spark gives them."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from scusum.data.times import stamp
from scusum.data.trajectory import Array
from scusum.detection.monitor import Monitor
from scusum.streaming.admission import Admission


class UnorderedStream:
    """Sorts each lot by time, and holds its latest rows back for those that are still on their way.

    Args:
        monitor: of this stream.
        channels: those of its detector.
        gap: a step in time of more than this many usual ones breaks the pair.
        lateness: how long a row waits, by the stream's own stamps: in seconds for dates, else in their unit.
    """

    def __init__(self, monitor: Monitor, channels: list[str], gap: float, lateness: float = 0.0) -> None:
        self._monitor, self._channels, self._lateness = monitor, channels, lateness
        self._admission = Admission(gap)
        self._held: tuple[Array, Array] | None = None
        self._last: Array | None = None  # (1,) the stamp of the last row that was watched

    @property
    def dated(self) -> bool | None:
        """Whether its stamps are dates, or None before the first."""
        return self._admission.dated if self._held is None else self._held[1].dtype.kind == "M"

    def take(self, frames: Array, time: Array | None) -> list[dict[str, Any]]:
        """The alarms of the next (n, d) frames with their (n,) stamps, and a notice of rows that have no place."""
        placed = np.zeros(len(frames), bool) if time is None else np.isfinite(time)
        placed &= self._monitor.source is not None
        found = []
        if lost := int((~placed).sum()):
            lack = "no group" if self._monitor.source is None else "no time that can be read"
            found.append(self._notice("skipped", f"rows with {lack} were not watched: {lost:,}"))
        if time is None or not placed.any():
            return found
        frames, time = self._due(frames[placed], time[placed])
        chunk = self._admission.admit(frames, time, self._channels)
        if chunk.time is None or not len(chunk):
            return found
        if self._last is not None and (late := int((chunk.time < self._last).sum())):
            text = f"rows that came after later ones were watched out of order: {late:,}; raise lateness"
            found.append(self._notice("late", text, chunk.time[0]))
        self._last = chunk.time[-1:]
        return found + [asdict(alarm) for alarm in self._monitor.advance(chunk)[0]]

    def _due(self, frames: Array, time: Array) -> tuple[Array, Array]:
        """The held and the new rows that have waited long enough, in order."""
        # By this lot's latest stamp, so that one wrong stamp far ahead does not end all waiting.
        wait = np.timedelta64(round(1e6 * self._lateness), "us") if time.dtype.kind == "M" else self._lateness
        limit = time.max() - wait
        if self._held is not None:
            new = ~np.isin(_as_bytes(frames, time), _as_bytes(*self._held))  # a held row may be sent again
            frames, time = map(np.concatenate, zip(self._held, (frames[new], time[new]), strict=True))
        order = np.argsort(time, kind="stable")
        if (time[order[1:]] == time[order[:-1]]).any():
            order = np.lexsort([*frames.T[::-1], time])  # by their values too, so that every run agrees
        due, held = np.split(order, [np.searchsorted(time[order], limit, side="right")])
        self._held = frames[held], time[held]
        return frames[due], time[due]

    def _notice(self, kind: str, message: str, time: Any = None) -> dict[str, Any]:
        monitor = self._monitor
        place = {"source": monitor.source, "index": monitor.index, "time": stamp(time)}
        return place | {"kind": kind, "regime": monitor.regime, "message": message}

    def state_dict(self) -> dict[str, Any]:
        """Plain values and arrays, for `pack`."""
        return {
            "monitor": self._monitor.state_dict(arrays=True),
            "admission": self._admission.state_dict(),
            "channels": self._channels,
            "held": self._held,
            "last": self._last,
        }

    def load_state_dict(self, state: Mapping[str, Any], carry_over: bool = False) -> None:
        """Carry on from a `state_dict`; with `carry_over`, also from one of another detector."""
        if carry_over and state["monitor"]["detector"] != self._monitor.state_dict(arrays=True)["detector"]:
            self._monitor.carry_over(state["monitor"])
        else:
            self._monitor.load_state_dict(state["monitor"])
        self._admission.load_state_dict(state["admission"])
        self._held, self._last = state["held"], state["last"]
        if state["channels"] != self._channels:
            self._admission.forget_values()
            if self._held is not None:
                former, missing = (
                    dict(zip(state["channels"], self._held[0].T, strict=True)),
                    self._held[0][:, 0] * np.nan,
                )
                self._held = (
                    np.column_stack([former.get(name, missing) for name in self._channels]),
                    self._held[1],
                )


def _as_bytes(frames: Array, time: Array) -> Array:
    """(n,) each row with its stamp, as one item that can be compared."""
    rows = np.ascontiguousarray(np.column_stack([frames, time.view(np.float64)]))
    return rows.view(f"V{8 * rows.shape[1]}")[:, 0]
