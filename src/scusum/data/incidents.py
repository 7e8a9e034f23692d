"""Finds an incident that was left in the training data, so that it is not learned as normal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scusum.data.trajectory import Array, Trajectory

_WINDOW = 15  # frames in the running median; a shorter stretch is a burst, which may well be normal
_LEAST_FRAMES, _MOST_VALUES = 500, 4_000_000
_MOST_SHARE, _MOST_STRETCHES = 0.05, 2  # with more, it is a mode of the plant
_APART = 3.0  # times the furthest that the running median goes anywhere else


def without_incidents(recordings: Sequence[Trajectory]) -> tuple[list[Trajectory], list[str]]:
    """The recordings with NaN in each stretch that stands far apart from all the rest, and a line on each."""
    edges = np.cumsum([0, *map(len, recordings)])
    if (
        edges[-1] < _LEAST_FRAMES
        or edges[-1] * len(recordings[0].channels) > _MOST_VALUES
        or recordings[0].shape
    ):
        return list(recordings), []
    frames, lines = np.concatenate([np.asarray(one.frames, np.float64) for one in recordings]), []
    for name, values in zip(recordings[0].channels, frames.T, strict=True):
        for start, stop in _stretches(values):
            values[start:stop], k = np.nan, int(np.searchsorted(edges, start, "right")) - 1
            source = f" of {recordings[k].source}" if len(recordings) > 1 else ""
            lines.append(
                f"An incident: {name!r} in frames {start - edges[k]:,} to {stop - 1 - edges[k]:,}{source}; "
                "left out of training, so its like raises an alarm."
            )
    if not lines:
        return list(recordings), []
    parts = np.split(frames, edges[1:-1])
    return [replace(one, frames=part) for one, part in zip(recordings, parts, strict=True)], lines


def _stretches(values: Array) -> list[tuple[int, int]]:
    """The (start, stop) of the incidents in one channel's (n,) values."""
    from scipy.ndimage import binary_dilation, median_filter

    present = np.isfinite(values)
    if not present.any():
        return []
    centre = np.median(values[present])
    away = np.abs(median_filter(np.where(present, values, centre), _WINDOW, mode="mirror") - centre)
    # A channel that is otherwise still has no measure of what is far.
    usual = np.quantile(away, 1 - 2 * _MOST_SHARE)
    core = away > away.max() / 2
    stretch = binary_dilation(away > away.max() / _APART, iterations=_WINDOW // 3)
    ends = np.flatnonzero(np.diff(stretch, prepend=False, append=False)).reshape(-1, 2)
    rest = away[~stretch].max(initial=0)
    if not usual or len(ends) > _MOST_STRETCHES or not _WINDOW <= core.sum() <= _MOST_SHARE * len(values):
        return []
    return [(int(a), int(b)) for a, b in ends] if np.median(away[core]) > _APART * max(rest, usual) else []
