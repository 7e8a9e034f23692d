"""Channels that switch among operating modes. Each mode has a level and a noise of its own."""

import math
from typing import NamedTuple

import numpy as np

from scusum.compiled import jitable
from scusum.data.trajectory import Array

MAX_MODES = 6
_BINS = 24
_MAX_VALLEY = 0.1  # of the lower of the two peaks beside it
_MIN_PEAK = 20  # frames; beside a lower one, a valley may be chance
_MIN_MODE_SHARE = 0.05  # of the frames
_MIN_SWITCHES = 2  # with fewer, the channel may just have stepped away
_MIN_SPREAD = 0.01  # units, for a mode such as "off", which has no noise
_MAX_CHANNELS = 256


class Modes(NamedTuple):
    """Arrays of shape (d, MAX_MODES), in units from the baseline. NaN beyond a channel's modes."""

    centres: Array
    spreads: Array

    @classmethod
    def of(cls, scaled: Array, candidates: Array) -> "Modes":
        """The modes of the (d,) `candidates` in the (n, d) scaled frames."""
        centres, spreads = np.full((2, scaled.shape[1], MAX_MODES), np.nan)
        for i in np.flatnonzero(candidates)[:_MAX_CHANNELS]:
            if len(borders := _borders(scaled[:, i])):
                mode = np.searchsorted(borders, scaled[:, i])
                for k in np.unique(mode):
                    values = scaled[mode == k, i]
                    centres[i, k], spreads[i, k] = np.median(values), max(values.std(), _MIN_SPREAD)
        return cls(centres, spreads)

    def channels(self) -> Array:
        return ~np.isnan(self.centres[:, 0])


def _borders(values: Array) -> Array:
    """The middles of near-empty stretches of the range that lie between well-filled ones and are often crossed."""
    if 2 < len(np.unique(values)) < _BINS:  # those are the gaps between whole units
        return np.zeros(0)
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    counts, edges = np.histogram(values, _BINS, (low, high))
    below, borders, start = np.cumsum(counts) / counts.sum(), [], 0
    # Each valley is judged against the peaks next to it, which may be much lower than the highest.
    for k in range(1, _BINS - 1):
        lower_peak = min(counts[start:k].max(initial=0), counts[k + 1 :].max())
        wide = min(below[k] - (below[start - 1] if start else 0), 1 - below[k]) > _MIN_MODE_SHARE
        if (
            wide
            and lower_peak >= _MIN_PEAK
            and counts[k] < _MAX_VALLEY * lower_peak
            and counts[k] <= counts[k + 1]
        ):
            start = k + int(np.argmax(counts[k:] > max(counts[k], _MAX_VALLEY * lower_peak)))
            borders.append((edges[k] + edges[start]) / 2)
    crossed = [border for border in borders if np.count_nonzero(np.diff(values > border)) >= _MIN_SWITCHES]
    return np.array(crossed[: MAX_MODES - 1])


@jitable
def mode_residual(modes: Modes, i: int, residual: float, quantum: float) -> float:
    """A channel's residual from its likeliest mode, in that mode's deviations."""
    best, least = residual, np.inf
    for k in range(MAX_MODES):
        if not np.isnan(modes.centres[i, k]):
            spread = max(modes.spreads[i, k], quantum)
            scaled = (residual - modes.centres[i, k]) / spread
            # Heavy tails, so that a tight mode keeps its own outliers.
            misfit = math.log(spread) + 2 * math.log1p(scaled * scaled / 3)
            if misfit < least:
                best, least = scaled, misfit
    return best
