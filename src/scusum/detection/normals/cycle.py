"""A pattern that repeats: by the clock, or with a period of its own."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.detection.normals.base import Arrays, Normal, Training
from scusum.detection.normals.periods import DAY, HOUR, WEEK, candidate_periods
from scusum.detection.series import block_means, mean_of
from scusum.detection.view import View

_MOST_BINS, _MOST_VALUES = 512, 1 << 14
_OWN_LEVEL = 1.5  # its cost in a frame; with more, a wrong shift that fits a fault for a while would win
_LOCKED = 12  # frames with one shift, before any teaches
_RENEWALS = (0.0, 0.3)
_SURE_PERIODS = 12, 4  # with fewer, the gain must be larger: for a period from the data, and for the clock's
_DECOY = 1.17  # times the period: a table that gains as much with this one only follows a slow channel
_WORTH_IT = 1.1  # times the gain of the cycles before it. The clock's come first, as their phase is known.


@dataclass
class Cycle(Normal):
    """level = value − table(phase + shift).

    The shift is whichever has explained the frames best so far, where each change of it has a cost (Viterbi's
    algorithm). With time stamps it is 0 or an hour either way, as clocks are changed. Without, it may be any.
    Each shift is judged about the usual level, or at a small cost about a level of its own. So a fault in the level
    is not taken for one in the phase, and the phase is still known when the fault ends.

    A stream renews the table's shape from small errors only, and within the `leash`.

    Attributes:
        table: (bins, d), with a mean of 0; all zeros for a channel without the cycle.
        weight: (d,), the inverse variance of what the table leaves; 0 for such a channel.
        mean: (d,) of the values in training.
        leash: (d,), how far from this table a stream's may go.
        renewal: the share of a bin that is learned anew in each period.
        frames: in a period.
        seconds: in a period that follows the clock, and else 0.
        switch: the cost of a change of the shift, in squared deviations.
    """

    name = "cycle"

    table: Array
    weight: Array
    mean: Array
    leash: Array
    renewal: float
    frames: float
    seconds: float
    switch: float

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        view, p = training.view, training.parameters
        values = np.where(training.context, np.nan, view.value)
        best, most = None, 0.0
        for frames, seconds in candidate_periods(values, view.seconds, view.breaks):
            turns = view.seconds / seconds if seconds else _turns(view.breaks, frames)
            bins = max(min(round(frames), _MOST_BINS, _MOST_VALUES // values.shape[1]), 4)
            local = values - _local_mean(values, round(frames))
            table, left = _tabulated(local, turns, bins)
            error = _error(left)
            rival = np.minimum(_error(local), _error(_tabulated(local, turns / _DECOY, bins)[1]))
            ratio = error / rival + 1e-9
            has_it = ratio < p.cycle_error * min(len(values) / frames / _SURE_PERIODS[seconds > 0], 1)
            has_it &= seconds > 0 or ratio[has_it].min(initial=1) < p.steady_cycle
            if (gain := -np.log(ratio[has_it]).sum()) > _WORTH_IT * most:
                weight, leash = has_it / (error + 1e-4 * rival), 3 * np.sqrt(error)
                best = cls(table * has_it, weight, mean_of(values), leash, 0.0, frames, seconds, p.switch)
                most = gain
        if best is None:
            return None
        tried = [replace(best, renewal=renewal)._tried(view) for renewal in _RENEWALS]
        _, best, view.level = min(tried, key=lambda one: one[0])
        return best

    def _tried(self, view: View) -> tuple[float, Self, Array]:
        """Its log-error on the training view, itself, and the (n, d) levels as new frames would have them."""
        self.fill(view, self.new_state())
        centre, periods = _local_mean(view.level, round(self.frames)), len(view) / self.frames
        # Each frame has had a share in the table that explains it.
        errors = (view.level - centre) * np.sqrt((periods + 1) / (periods - 1))
        cyclic = self.weight > 0
        return np.log(_error(errors))[cyclic].sum(), self, np.where(cyclic, centre + errors, view.level)

    def new_state(self) -> Arrays:
        cyclic, shifts = self.weight > 0, len(self.table)
        return {
            "table": np.ascontiguousarray(self.table[:, cyclic]),
            "offsets": np.tile(self.mean[cyclic], (shifts + 1, 1)),
            "ages": np.ones((shifts, cyclic.sum())),
            "excess": np.zeros(cyclic.sum()),
            "costs": np.zeros(shifts),
            "phase": np.zeros(1),
            "lock": np.zeros(2),
        }

    def fill(self, view: View, state: Arrays) -> None:
        view.level = _residuals(
            view.value, view.seconds, view.breaks, self.table, self.weight, self.leash, self.renewal, self.frames,
            self.seconds, self.switch, state["table"], state["offsets"], state["ages"], state["excess"],
            state["costs"], state["phase"], state["lock"],
        )  # fmt: skip

    def findings(self) -> list[tuple[str, Array, str]]:
        title = {DAY: "A daily cycle", WEEK: "A weekly cycle"}.get(self.seconds)
        action = "expected by the clock" if title else "each stream shows its own phase"
        return [(title or f"A cycle of {self.frames:.4g} frames", self.weight > 0, action)]


def _turns(breaks: Array, frames: float) -> Array:
    """(n,) periods since the start of the longest unbroken run, and NaN outside it, where the phase is unknown."""
    run = np.cumsum(breaks)
    return np.where(run == np.bincount(run).argmax(), np.arange(len(run)) / frames, np.nan)


def _local_mean(values: Array, frames: int) -> Array:
    """(n, d): the means of whole periods, joined by straight lines."""
    means, rows = block_means(values, frames), np.arange(len(values))
    means, middles = np.where(np.isnan(means), mean_of(values), means), rows[len(rows) % frames :: frames]
    return np.stack([np.interp(rows, middles + frames / 2, column) for column in means.T], axis=1)


def _tabulated(values: Array, turns: Array, bins: int) -> tuple[Array, Array]:
    """The (bins, d) means by phase, and the (n, d) values less those means of the other periods."""
    ticks = np.rint(np.nan_to_num(turns) * bins).astype(np.int64)
    present = np.isfinite(values) & np.isfinite(turns)[:, None]

    def totals(groups: Array, size: int) -> Array:
        sums = np.zeros((2, size, values.shape[1]))
        for into, terms in zip(sums, (np.where(present, values, 0), present), strict=True):
            for i, column in enumerate(terms.T):
                into[:, i] = np.bincount(groups, column, size)
        return sums

    visits = np.unique(ticks, return_inverse=True)[1]
    whole = totals(ticks % bins, bins)
    others = whole[:, ticks % bins] - totals(visits, len(visits))[:, visits]
    left = np.where(present, values - others[0] / np.maximum(others[1], 1), np.nan)
    return whole[0] / np.maximum(whole[1], 1), left


def _error(residuals: Array) -> Array:
    """(d,) mean squares, of which the largest few are clipped."""
    squares = residuals**2
    return mean_of(np.minimum(squares, 25 * mean_of(squares))) + 1e-300


@compiled.reordering
def _residuals(
    values: Array, seconds: Array, breaks: Array, trained: Array, weights: Array, leash: Array, renewal: float,
    frames: float, period: float, switch: float, table: Array, offsets: Array, ages: Array, excess: Array,
    costs: Array, phase: Array, lock: Array,
) -> Array:  # fmt: skip
    residuals, bins, cyclic = values.copy(), len(table), np.flatnonzero(weights)
    change, weight, value = switch * np.sqrt(len(cyclic)), weights[cyclic], np.empty(len(cyclic))
    most, rate = np.sqrt(2 * switch / weight), 1 / max(frames, 32)
    for t in range(len(values)):
        by_clock = period > 0 and not np.isnan(seconds[t])
        phase[0] = (seconds[t] / period if by_clock else phase[0] + 1 / frames) % 1.0
        if breaks[t] and not by_clock:
            costs[:] = 0.0
        for c, i in enumerate(cyclic):
            value[c] = values[t, i]
        best, at, shifts, before, wrapped = 0, 0.0, 3 if by_clock else bins, costs[-1], costs[0]
        for k in range(shifts):
            position = phase[0] * bins + (
                (0.0, HOUR / period, 1 - HOUR / period)[k] * bins if by_clock else k
            )
            first, share = int(position) % bins, position - int(position)
            second, cost = (
                first + 1 if first + 1 < bins else 0,
                min(costs[k], change if by_clock else 8 * change),
            )
            if not by_clock:  # a period is never known exactly, so the next bin is cheap
                cost = min(cost, min(before, costs[k + 1] if k + 1 < bins else wrapped) + change / 2)
            for c in range(len(cyclic)):
                level = value[c] - (1 - share) * table[first, c] - share * table[second, c]
                if not np.isnan(level):
                    error, usual = level - offsets[k, c], level - offsets[-1, c]
                    cost += min(usual * usual * weight[c], error * error * weight[c] + _OWN_LEVEL, 2 * switch)
                    ages[k, c] = 1 if abs(error) > most[c] else ages[k, c] + 1
                    offsets[k, c] += error * max(1 / ages[k, c], rate)
            before, costs[k] = costs[k], cost
            if not k or cost < costs[best]:
                best, at = k, position
        least = costs[best]
        for k in range(shifts):
            costs[k] -= least
        first, share = int(at) % bins, at % 1.0
        # A shift that keeps changing follows a fault, which must teach nothing.
        lock[0], lock[1] = best, lock[1] + 1 if best == lock[0] else 0
        locked = lock[1] >= _LOCKED
        for c, i in enumerate(cyclic):
            residuals[t, i] -= (1 - share) * table[first, c] + share * table[(first + 1) % bins, c]
            if locked and abs(residuals[t, i] - offsets[-1, c]) < most[c]:
                offsets[-1, c] += rate * (residuals[t, i] - offsets[-1, c])
            lesson = residuals[t, i] - offsets[best, c]
            if renewal and locked and abs(lesson) < most[c] * 0.7 and least < change:
                for k, part in ((first, 1 - share), ((first + 1) % bins, share)):
                    moved = table[k, c] + renewal * bins / frames * part * lesson
                    moved = min(max(moved, trained[k, i] - leash[i]), trained[k, i] + leash[i])
                    excess[c], table[k, c] = excess[c] + (moved - table[k, c]) / bins, moved
            residuals[t, i] += excess[c]  # the table has the shape alone, and no part of the level
    return residuals
