"""One frame through the four models of the normal, and what they learn from it."""

import numpy as np

from scusum.compiled import jitable
from scusum.cusum.recursion import truncate
from scusum.data.trajectory import Array
from scusum.detection.novelty.departures import INNOVATION, LEVEL, MEMORY, RELATION, RESIDUALS
from scusum.detection.novelty.level import CONSTANT_DEPARTURE, certainty, learn_level, level_residuals
from scusum.detection.novelty.memory import memory_residuals
from scusum.detection.novelty.modes import mode_residual
from scusum.detection.novelty.relations import relation_residuals
from scusum.detection.novelty.rounding import observe_rounding
from scusum.detection.novelty.state import NoveltyState
from scusum.detection.novelty.tilts import MAX_INNOVATION

# Rows of the work array after the residuals: the frame less its drift, the level's residual before it is
# standardised, and the innovations that the tilts may use.
PLACE, RAW_LEVEL, TRUSTED, WORK_ROWS = range(len(RESIDUALS), len(RESIDUALS) + 4)
FRESH_FRAMES = 8  # that the old centre of a wandering channel's innovation is worth after a break
_MAX_BLUR = 0.3  # by rounding, of an innovation that still counts; it adds a twentieth to its deviation


def as_rows(frames: Array, innovations: Array | float, seconds: Array | None, breaks: Array) -> Array:
    """(n, 2d + 2): each frame, its innovations, its time in seconds, and 1 after a break. NaN is missing."""
    d = frames.shape[1]
    rows = np.empty((len(frames), 2 * d + 2))
    rows[:, :d], rows[:, d : 2 * d], rows[:, -1] = frames, innovations, breaks
    rows[:, -2] = np.nan if seconds is None else seconds
    return rows


@jitable
def find_residuals(state: NoveltyState, row: Array, fresh: bool, distances: Array, work: Array) -> None:
    """Fill `work`, (WORK_ROWS, d), from one of `as_rows`. `distances` is room for the memory's search."""
    level, rounding, innovations = state.level, state.rounding, state.innovations
    repeats, quantum, d = state.departures.repeats, rounding.quantum, len(state.watched)
    y, place = row[:d], work[PLACE]
    for i in range(d):
        if not np.isnan(y[i]):
            repeated = y[i] == rounding.last[i] and not (fresh or quantum[i])
            repeats[i] = repeats[i] + 1 if repeated else 0
    observe_rounding(rounding, y, level.unit, level.constant, level.baseline)
    level_residuals(level, y, row[2 * d], fresh, work[RAW_LEVEL], place)
    remembering = state.regime[0] == 0 and bool(state.learning.any())
    relation_residuals(state.relations, place, fresh, remembering, work[RELATION])
    for c in level.context:  # a context that is new must not leave the other channels with too few neighbours
        place[c] = 0.0
    memory_residuals(state.memory, place, remembering, distances, work[MEMORY])
    for i in range(d):
        sure, coarseness = certainty(level.cycle, i), quantum[i] / level.unit[i]
        residual = mode_residual(
            level.modes, i, work[RAW_LEVEL, i] * sure if sure > 0 else np.nan, coarseness
        )
        work[LEVEL, i] = truncate(residual, CONSTANT_DEPARTURE) if level.constant[i] else residual
        # What rounding can explain is no residual. A remembered frame may have been rounded too.
        work[LEVEL, i] -= truncate(work[LEVEL, i], 0.5 * coarseness)
        work[MEMORY, i] -= truncate(work[MEMORY, i], coarseness)
        if fresh and level.rate[i] > 0:
            innovations.frames[i] = FRESH_FRAMES
        u = (row[d + i] - innovations.centre[i]) / innovations.spread[i]
        work[INNOVATION, i] = u if rounding.blur[i] < _MAX_BLUR else np.nan
        work[TRUSTED, i] = work[INNOVATION, i] if innovations.trusted[i] else np.nan


@jitable
def learn(state: NoveltyState, work: Array) -> None:
    """Move the baselines and the innovations' centres towards the frame whose residuals are in `work`."""
    centre, spread, frames, rate, _, _, origin, before = state.innovations
    learning, last, unit = state.learning, state.rounding.last, state.level.unit
    learn_level(state.level, work[RAW_LEVEL], state.departures.smooth[LEVEL], learning)
    for i in range(len(learning)):
        before[i] = 0.0 if np.isnan(last[i]) else (last[i] - origin[i]) / unit[i]
        if learning[i] and not np.isnan(work[INNOVATION, i]) and spread[i] < np.inf:
            frames[i] += 1
            centre[i] += (
                max(rate[i], 1 / frames[i]) * truncate(work[INNOVATION, i], MAX_INNOVATION) * spread[i]
            )
