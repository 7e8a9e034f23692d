"""Channels that repeat their values have no density, and so no score: states, counts, whole units, categories.

Their law is a table p(b | a) of the bin b that follows the bin a. The alternative is q(b | a) ∝ p(b | a)·w(b),
where w is how much more often than expected each bin has come lately, and s = log q − log p.
"""

import math
from typing import NamedTuple

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.cusum.recursion import step
from scusum.data.trajectory import Array

SHARE = 0.2  # of the false alarms
_MIN_TIED_SHARE = 0.05  # of frames that one value takes, for the channel to have a table
_ATOM_SHARE = 0.45
_MAX_CHANNELS = 256
_QUANTILES = (0.03, 0.16, 0.5, 0.84, 0.97)  # of the values that do not repeat: fine in the tails
_MIN_BIN_FRAMES = 40
_RATE = 1 / 64  # of the running counts
_PRIOR_COUNT = 1.5  # added to both running counts, so that chance does not tilt the law
_UNSEEN = 0.5  # frames granted to a bin that training never showed
_KEPT_FRAMES = 300  # the weight of the old table once a change is accepted


class Frequencies(NamedTuple):
    channels: Array  # (m,): places
    edges: (
        Array  # (m, bins − 1), padded with infinity. The first and last bins lie outside the training range.
    )
    table: Array  # (m, bins, bins): counts of b after a
    seen: Array  # (m, bins): running counts
    expected: Array
    last: Array  # (m,): the last bin, or −1

    @classmethod
    def of(cls, frames: Array, candidates: Array, is_category: Array) -> "Frequencies":
        """Empty tables for those of the (d,) `candidates` that repeat their values in the (n, d) frames."""
        found = {
            int(i): _edges(frames[:, i], is_category[i]) for i in np.flatnonzero(candidates)[:_MAX_CHANNELS]
        }
        found = {i: edges for i, edges in found.items() if len(edges)}
        bins = max(map(len, found.values()), default=0) + 1
        edges, table = np.full((len(found), bins - 1), np.inf), np.zeros((len(found), bins, bins))
        for m, (i, own) in enumerate(found.items()):
            edges[m, : len(own)] = own
            values = frames[np.isfinite(frames[:, i]), i]
            # One frame's worth of the overall shares stands in for transitions that are yet to be seen.
            shares = np.bincount(np.searchsorted(own, values), minlength=len(own) + 1) + _UNSEEN
            table[m, :, : len(own) + 1] = len(own) * shares / shares.sum()
        counts = np.zeros((len(found), bins))
        return cls(
            np.array(list(found), np.int64), edges, table, counts, counts.copy(), np.full(len(found), -1)
        )

    def atomic_channels(self) -> int:
        """How many channels have one value in most frames. It can be asked of the empty tables."""
        shares = self.table[:, 0] / self.table[:, 0].sum(axis=1, keepdims=True)
        return int((shares > _ATOM_SHARE).any(axis=1).sum())

    def only(self, kept: Array) -> "Frequencies":
        return Frequencies(*(part[kept] for part in self))

    def forget(self) -> None:
        self.seen[:] = self.expected[:] = 0

    def accept(self, channels: Array) -> None:
        """Take the alternative as the law of these (d,) channels."""
        for m in np.flatnonzero(channels[self.channels]):
            table = self.table[m] * (self.seen[m] + _PRIOR_COUNT) / (self.expected[m] + _PRIOR_COUNT)
            self.table[m] = table * min(_KEPT_FRAMES / table.sum(), 1)


def _edges(values: Array, is_category: bool) -> Array:
    """A bin for each common value, a few for all the others, and one on each side of the range."""
    values = np.sort(values[np.isfinite(values)])
    distinct, counts = np.unique(values, return_counts=True)
    if is_category:
        return np.arange(-0.5, len(distinct))
    common = counts >= _MIN_TIED_SHARE * len(values)
    if len(distinct) < 2 or not common.any() or counts.max() < 10:
        return np.zeros(0)
    places = np.flatnonzero(common)
    cuts = {*places.tolist(), *(places + 1).tolist()}  # before these distinct values
    rest = values[~np.repeat(common, counts)]
    for share in _QUANTILES:
        if min(share, 1 - share) * len(rest) >= _MIN_BIN_FRAMES:
            cuts.add(int(np.searchsorted(distinct, rest[int(share * len(rest))])))
    margin = np.diff(distinct).min()
    middles = (np.r_[distinct[0] - margin, distinct] + np.r_[distinct, distinct[-1] + margin]) / 2
    return middles[sorted(cuts | {0, len(distinct)})]


@jitable
def frequency_terms(
    frequencies: Frequencies, y: Array, quantum: Array, learning: Array, terms: Array
) -> None:
    """Fill `terms` (d,) with each channel's s, and learn. A channel that is now rounded differently has none."""
    channels, edges, table, seen, expected, last = frequencies
    for m in range(len(channels)):
        i, before, now = channels[m], last[m], 0
        terms[i] = 0.0
        if np.isnan(y[i]) or quantum[i] > 0:
            continue
        while now < edges.shape[1] and y[i] > edges[m, now]:
            now += 1
        last[m] = now
        if before < 0:
            continue
        total = tilted = 0.0
        for b in range(table.shape[2]):
            total += table[m, before, b]
            tilted += table[m, before, b] * (seen[m, b] + _PRIOR_COUNT) / (expected[m, b] + _PRIOR_COUNT)
        terms[i] = math.log(
            (seen[m, now] + _PRIOR_COUNT) / (expected[m, now] + _PRIOR_COUNT) * total / tilted
        )
        for b in range(table.shape[2]):
            seen[m, b] += (b == now) - _RATE * seen[m, b]
            expected[m, b] += table[m, before, b] / total - _RATE * expected[m, b]
        table[m, before, now] += learning[i]


@compiled
def highest_statistics(frequencies: Frequencies, frames: Array, M: float) -> Array:
    """(d,): the highest that each channel's own CUSUM gets, as its table learns from the (n, d) frames."""
    d = frames.shape[1]
    W, highest, terms, quantum, learning = (
        np.zeros(d),
        np.zeros(d),
        np.zeros(d),
        np.zeros(d),
        np.ones(d, np.bool_),
    )
    for n in range(len(frames)):
        frequency_terms(frequencies, frames[n], quantum, learning, terms)
        for i in range(d):
            W[i] = step(W[i], terms[i], M) if n > len(frames) // 8 else 0.0
            highest[i] = max(highest[i], W[i])
    return highest
