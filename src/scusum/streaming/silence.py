"""Which streams have stopped reporting. A monitor hears only of rows, so it must be told that time has passed."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from scusum.data.times import stamp
from scusum.data.trajectory import Array

_ROUNDS = 4  # a stream with a row among this many rounds of the fleet is alive, whatever its clock says
_SHORTEST_PERIOD = 0.1  # seconds; rows that were waiting in a pipe come faster than they were made
# For each stream: when its first and last rows came, the rows between those, and its last row's place in the input.
_HEARD = np.dtype([("first", "f8"), ("last", "f8"), ("rows", "i8"), ("place", "i8")])

Ticks = Iterator[
    tuple[int, dict[str, Any]]
]  # the number of a stream, and the arguments of its `Monitor.tick`


class Silence:
    """Keeps when each stream was last heard of, by its own stamps and by this computer's clock."""

    def __init__(self) -> None:
        self._started, self._rows = time.monotonic(), 0
        self._heard = np.zeros(0, _HEARD)
        self._stamps: dict[int, Any] = {}

    def heard(self, owners: Array, stamps: Array | None) -> None:
        """Take note of new rows, by their streams' (n,) numbers and their (n,) stamps."""
        heard, now, counts = self._of(int(owners.max()) + 1), time.monotonic(), np.bincount(owners)
        present = np.flatnonzero(counts)
        known = heard["place"][present] > 0
        heard["first"][present[~known]], heard["last"][present] = now, now
        heard["rows"][present[known]] += counts[present[known]]
        heard["place"][owners] = self._rows + 1 + np.arange(len(owners))
        if stamps is not None:
            last = stamps[heard["place"][present] - self._rows - 1]
            self._stamps.update(
                zip(present[np.isfinite(last)].tolist(), last[np.isfinite(last)], strict=True)
            )
        self._rows += len(owners)

    def _of(self, streams: int) -> Array:
        if streams > len(self._heard):
            self._heard = np.append(self._heard, np.zeros(streams - len(self._heard), _HEARD))
        return self._heard[:streams]

    def by_stamps(self, streams: int) -> Ticks:
        """The latest stamp of the fleet, for those of its streams that have fallen behind."""
        if streams > 1 and self._stamps:
            alive = self._of(streams)["place"] > max(self._rows - _ROUNDS * streams, 0)
            now = {"time": stamp(max(self._stamps.values()))}
            # A table that is sorted by machine ends with one alone, which says nothing of its being alive.
            yield from ((number, now) for number in np.flatnonzero(~alive | (alive.sum() == 1)).tolist())

    def by_the_clock(self, streams: int) -> Ticks:
        """The seconds since each stream's last row, and between its rows, for a feed that is live."""
        now = time.monotonic()
        for number, (first, last, rows, place) in enumerate(self._of(streams).tolist()):
            period = max((last - first) / rows, _SHORTEST_PERIOD) if rows else None
            yield number, {"idle": now - (last if place else self._started), "period": period}
