"""A bounded memory of where the stream has been.

A mixture of narrow Gaussians on remembered frames has the score (nearest frame − y)/σ². So the residual from the
nearest frame is a score that knows modes, on/off states and how channels move together, whatever their form.
"""

from typing import NamedTuple

import numpy as np

from scusum.compiled import jitable
from scusum.data.trajectory import Array

LAG = 32  # frames before one is remembered, so that a change is not explained by its own start
_MAX_FRAMES, _MIN_FRAMES, _MAX_VALUES = 2_048, 32, 1 << 17  # a search then takes 3 to 15 µs
_EXPIRY = 64  # one frame in this many takes the next place in turn, so that what is stale goes in the end
FILLED, CLOCK, REDUNDANT, TURN = range(4)
_FAR = np.float32(3e38)


class Memory(NamedTuple):
    frames: Array  # (d, capacity) float32, in units
    waiting: Array  # (LAG, d): a ring of the last frames
    novelty: Array  # (LAG,): their squared distances from the memory; negative for one that is to be left out
    counters: Array  # frames held, frames seen, the place that can best be spared, and the next to expire
    crowding: Array  # (1,): the squared distance within which the redundant frame has a stand-in

    @classmethod
    def empty(cls, d: int) -> "Memory":
        capacity = min(max(_MAX_VALUES // d, _MIN_FRAMES), _MAX_FRAMES)
        frames, waiting = np.zeros((d, capacity), np.float32), np.zeros((LAG, d), np.float32)
        return cls(frames, waiting, np.full(LAG, -1.0), np.zeros(4, np.int64), np.full(1, np.inf))

    def keep_waiting(self, count: int) -> None:
        """Remember the last `count` frames now."""
        for back in range(1, min(count, LAG, self.counters[CLOCK]) + 1):
            _store(self, (self.counters[CLOCK] - back) % LAG, True)
        self.novelty[:] = -1.0


@jitable
def _store(memory: Memory, slot: int, in_turn: bool) -> None:
    frames, counters = memory.frames, memory.counters
    place = counters[REDUNDANT]
    if counters[FILLED] < frames.shape[1]:
        place, counters[FILLED] = counters[FILLED], counters[FILLED] + 1
    elif in_turn:
        place, counters[TURN] = counters[TURN], (counters[TURN] + 1) % frames.shape[1]
    for i in range(len(frames)):
        frames[i, place] = memory.waiting[slot, i]
    memory.crowding[0] = np.inf


@jitable
def _nearest(distances: Array, count: int) -> int:
    # Floats that are not negative sort as their bits do, and a minimum of integers is vectorised.
    bits = distances.view(np.int32)
    least = bits[0]
    for j in range(count):
        least = min(least, bits[j])
    for j in range(count):
        if bits[j] == least:
            return j
    return 0


@jitable
def memory_residuals(memory: Memory, place: Array, learning: bool, distances: Array, residual: Array) -> None:
    """Fill `residual` with the frame `place` less its nearest remembered one. `distances` is room to work in."""
    frames, waiting, novelty, counters, crowding = memory
    count, slot, present = counters[FILLED], counters[CLOCK] % LAG, 0
    if novelty[slot] >= 0:
        in_turn = counters[CLOCK] % _EXPIRY == 0
        if count < frames.shape[1] or in_turn or novelty[slot] > crowding[0]:
            _store(memory, slot, in_turn)
            count = counters[FILLED]
    counters[CLOCK] += 1
    for j in range(count):
        distances[j] = 0.0
    for i in range(len(place)):
        if not np.isnan(place[i]):
            value, present = np.float32(place[i]), present + 1
            for j in range(count):
                gap = value - frames[i, j]
                distances[j] += gap * gap
    nearest = _nearest(distances, count)
    for i in range(len(place)):
        residual[i] = place[i] - frames[i, nearest] if count >= LAG else np.nan
        waiting[slot, i] = frames[i, nearest] if np.isnan(place[i]) else place[i]
    novelty[slot] = (distances[nearest] if count else 0.0) if learning and present else -1.0
    if count == frames.shape[1] and present == len(place):
        # A frame whose neighbour would serve as well is the one to give up.
        distances[nearest] = _FAR
        second = distances[_nearest(distances, count)]
        if second < crowding[0]:
            crowding[0], counters[REDUNDANT] = second, nearest
