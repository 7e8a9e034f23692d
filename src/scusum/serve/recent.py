"""The last frames of a stream and the band that was expected, for the page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scusum.data.times import epoch_seconds
from scusum.data.trajectory import Array

MAX_FRAMES = 300
_MIN_FRAMES = 20
_MAX_VALUES = 12_000  # of each series, so that a wide stream keeps fewer frames
SERIES = ("observed", "low", "high")


class Recent:
    """A ring of frames, each at its index modulo the ring's length.

    Args:
        width: the number of channels, d.
    """

    def __init__(self, width: int) -> None:
        length = min(max(_MAX_VALUES // max(width, 1), _MIN_FRAMES), MAX_FRAMES)
        self._index = np.full(length, -1)
        self._seconds, self._distance = np.full((2, length), np.nan)
        self._series = np.full((len(SERIES), length, width), np.nan)

    def add(self, first: int, time: Array | None, series: Sequence[Array], distance: Array | None) -> None:
        """Take n frames from index `first` on. `series` are the (n, d) `SERIES`, or only the first of them."""
        count = len(series[0])
        last = slice(max(count - len(self._index), 0), count)
        index = np.arange(first + last.start, first + count)
        places = index % len(self._index)
        self._index[places] = index
        seconds = None if time is None else epoch_seconds(time[last])
        self._seconds[places] = np.nan if seconds is None else seconds
        self._distance[places] = np.nan if distance is None else distance[last]
        for number, ring in enumerate(self._series):
            ring[places] = series[number][last] if number < len(series) else np.nan

    def view(self, channels: Sequence[str]) -> dict[str, Any]:
        """Arrays in the order of the frames. `seconds` are those since 1970, NaN unless the stamps are dates."""
        order = np.argsort(self._index)[(self._index < 0).sum() :]
        return {
            "index": self._index[order],
            "seconds": self._seconds[order],
            "distance": self._distance[order],
            "channels": [
                {"name": name, **dict(zip(SERIES, self._series[:, order, place], strict=True))}
                for place, name in enumerate(channels)
            ],
        }

    def state_dict(self) -> dict[str, Array]:
        return {
            "index": self._index,
            "seconds": self._seconds,
            "distance": self._distance,
            "series": self._series,
        }

    def load_state_dict(self, state: Mapping[str, Array]) -> None:
        self._index, self._seconds, self._distance = state["index"], state["seconds"], state["distance"]
        self._series = state["series"]
