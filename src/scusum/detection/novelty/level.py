"""Where each channel is expected to be: a baseline that may move, a cycle, and the effect of the context.

    expected level = baseline + table(phase) + β·(running means of the context)

Everything in it comes from earlier frames, or is known beforehand.
"""

from typing import NamedTuple

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.cusum.recursion import truncate
from scusum.data.trajectory import Array
from scusum.detection.novelty.modes import Modes

CONTEXT_RATES = np.array(
    [1, 1 / 3, 1 / 8, 1 / 24, 1 / 72]
)  # sums of these fit lags of up to about 100 frames
CONSTANT_DEPARTURE = 6.0  # units: a constant channel has no scale, so all of its departures count the same
MAX_RESIDUAL = 1e4  # units; beyond it a value says no more
MAX_RATE = 1 / 32  # of a baseline; a quicker one would take up a step before the slowest departure shows it
_MAX_LESSON = 6.0  # units that one frame can teach, so that a burst of outliers does not throw the baseline
_OUTAGE = 32  # missing frames after which a wandering channel may be anywhere
_SLOPE_DAMPING = 8  # the slope learns at rate²/8; below 4 the baseline would overshoot


class Cycle(NamedTuple):
    """A pattern that repeats. Without a clock its phase is not known, so each stream learns it anew."""

    table: Array  # (bins, d); no bins when there is no cycle
    weight: Array  # (bins,): the frames that each bin has seen
    gain: Array  # (d,): the share of a bin that is renewed in each period; 0 for a channel without the cycle
    period: Array  # in frames, and in seconds if it follows the clock, or else 0
    position: Array  # the phase from 0 to 1, and the periods that the table has seen

    @classmethod
    def of(cls, gain: Array, bins: int = 0, frames: float = 1.0, seconds: float = 0.0) -> "Cycle":
        return cls(
            np.zeros((bins, len(gain))), np.zeros(bins), gain, np.array([frames, seconds]), np.zeros(2)
        )


class Level(NamedTuple):
    """Arrays of shape (d,), in the data's units, unless stated."""

    unit: Array  # the deviation in training
    constant: Array  # in training
    home: Array  # the baseline in training, or when a change was last accepted
    baseline: Array
    frames: Array  # in the baseline; 0 when the next frame sets it
    rate: Array  # at which it follows the channel; 0 for one that was steady, whose baseline is its mean
    slope: Array  # for each frame; 0 without a trend
    leeway: Array  # how far from the baseline a new stream may start
    absent: Array  # missing frames in a row
    context: Array  # (c,): places of the context channels
    context_means: Array  # (c, rates)
    effects: Array  # β, (d, c, rates)
    cycle: Cycle
    modes: Modes

    def release(self, channels: Array) -> None:
        """Let the wandering ones among these channels start again from wherever they are."""
        self.frames[channels & (self.rate > 0)] = 0


@jitable
def median_of_three(recent: Array, i: int, value: float) -> float:
    """The median of a channel's last three values, which one outlier cannot move. `recent` is (2, d)."""
    one, two = recent[0, i], recent[1, i]
    recent[0, i], recent[1, i] = value, one
    return max(min(one, two), min(max(one, two), value))


@jitable
def level_residuals(
    level: Level, y: Array, seconds: float, fresh: bool, residual: Array, place: Array
) -> None:
    """Fill `residual` with y less its expected level, and `place` with y less its drift and context, in units.

    Both are NaN where there is no value. `fresh` marks the first frame of a stream or after a gap in time.
    """
    table, weight, gain, period, position = level.cycle
    if period[1] > 0 and not np.isnan(seconds):
        position[0] = seconds / period[1] % 1.0
    elif fresh:
        period[1] = position[0] = position[1] = 0.0
        for k in range(len(table)):
            weight[k] = 0.0
            for i in range(len(y)):
                table[k, i] = 0.0
    else:
        position[0] = (position[0] + 1 / period[0]) % 1.0
    first, second, share = _bins(position[0], len(table))
    means, effects = level.context_means, level.effects
    for c in range(len(means)):
        value = y[level.context[c]]
        for k in range(0 if np.isnan(value) else len(CONTEXT_RATES)):
            means[c, k] += (1.0 if fresh else CONTEXT_RATES[k]) * (value - means[c, k])
    baseline, count, absent = level.baseline, level.frames, level.absent
    for i in range(len(y)):
        baseline[i] += level.slope[i]
        absent[i] = absent[i] + 1 if np.isnan(y[i]) else 0
        if level.rate[i] > 0 and (fresh or absent[i] == _OUTAGE):
            count[i] = 0
        value = y[i]
        for c in range(len(means)):
            for k in range(len(CONTEXT_RATES)):
                value -= effects[i, c, k] * means[c, k]
        season = table[first, i] + share * (table[second, i] - table[first, i]) if gain[i] > 0 else 0.0
        if count[i] == 0 and not np.isnan(value):
            # With a cycle that is still to be learned, the table takes up the difference.
            if gain[i] == 0 or position[1] >= 1:
                baseline[i] += truncate(value - season - baseline[i], level.leeway[i])
            count[i], level.leeway[i] = 1, np.inf
        residual[i] = (value - season - baseline[i]) / level.unit[i]
        anchor = baseline[i] if level.rate[i] > 0 or level.constant[i] else level.home[i]
        place[i] = truncate(
            (value - anchor) / level.unit[i], CONSTANT_DEPARTURE if level.constant[i] else MAX_RESIDUAL
        )


@jitable
def learn_level(level: Level, residual: Array, smooth: Array, learning: Array) -> None:
    """Move towards a frame, for the channels that are `learning`. `smooth` is the median of three residuals."""
    table, weight, gain, period, position = level.cycle
    first, second, share = _bins(position[0], len(table))
    settled, pace = position[1] >= 1, len(table) / period[0]
    if len(table):
        weight[first], weight[second] = weight[first] + 1 - share, weight[second] + share
        position[1] += 1 / period[0]
    for i in range(len(residual)):
        if np.isnan(residual[i]):
            continue
        if gain[i] > 0 and (learning[i] or not settled):
            error = truncate(residual[i], _MAX_LESSON) * level.unit[i]
            table[first, i] += (1 - share) * error * max(gain[i] * pace, 1 / max(weight[first], 0.5))
            table[second, i] += share * error * max(gain[i] * pace, 1 / max(weight[second], 0.5))
        if learning[i] and (gain[i] == 0 or settled):
            level.frames[i] += 1
            error = truncate(smooth[i], _MAX_LESSON) * level.unit[i]
            level.baseline[i] += max(level.rate[i], 1 / level.frames[i]) * error
            if level.slope[i]:
                level.slope[i] += level.rate[i] ** 2 / _SLOPE_DAMPING * error


@jitable
def certainty(cycle: Cycle, i: int) -> float:
    """What scales a residual to its size with a table that has been learned: 0 during the first period."""
    periods = cycle.position[1]
    if cycle.gain[i] == 0:
        return 1.0
    return 0.0 if periods < 1 else min((1 + 0.5 * cycle.gain[i]) / (1 + 1 / int(periods)), 1.0) ** 0.5


@jitable
def _bins(phase: float, bins: int) -> tuple[int, int, float]:
    """The two bins around a phase, and the second's share."""
    if not bins:
        return 0, 0, 0.0
    first = int(phase * bins)
    return first % bins, (first + 1) % bins, phase * bins - first


@compiled
def follow(level: Level, frames: Array, seconds: Array, fresh: Array) -> Array:
    """(n, d): the median-of-three residuals of learning frame by frame. NaN where there is none yet."""
    n, d = frames.shape
    found, recent, learning = np.empty((n, d)), np.zeros((2, d)), np.ones(d, np.bool_)
    residual, place, smooth = np.empty(d), np.empty(d), np.zeros(d)
    for t in range(n):
        level_residuals(level, frames[t], seconds[t], fresh[t], residual, place)
        for i in range(d):
            found[t, i] = np.nan
            if not np.isnan(residual[i]) and certainty(level.cycle, i) > 0:
                found[t, i] = smooth[i] = median_of_three(recent, i, residual[i])
        learn_level(level, residual, smooth, learning)
    return found
