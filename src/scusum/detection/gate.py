"""Decides which pairs are fit to be scored, so that bad values neither raise alarms nor blind the detector."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scusum.compiled import compiled
from scusum.data.pairs import windows
from scusum.data.trajectory import Array
from scusum.scores.aligned import AlignedModel

WHOLE, PARTIAL, NO_PAIR, JUMP, MISSING = range(5)
_FURTHEST = 1e12  # deviations; further values would overflow when squared
_MATERIAL = 0.25  # of a noise deviation: a smaller error in an innovation hardly moves an increment
MAX_TRACED_CHANNELS = 256  # tracing takes one pass of the network for each channel
TRACED_PAIRS = 128


class GateState(NamedTuple):
    ages: Array  # frames since the last break, pairs since the last jump, and pairs with a jump in a row
    present: Array  # (d,): frames in a row with a value
    counts: Array  # frames of each status
    gaps: Array  # (d,): missing values


class GatedPairs(NamedTuple):
    """One pair for each new frame. Values are finite; those of a pair that is not to be scored mean nothing."""

    y: Array
    x: Array
    status: Array
    usable: Array | None  # (n, d): the channels whose terms count. None when all pairs are whole.


@dataclass(frozen=True)
class Gate:
    """Gives each pair a status: WHOLE, PARTIAL (some channels are missing), or a reason not to score it."""

    order: int
    centre: Array  # stands in for a missing value
    reach: Array  # values are clipped to centre ± reach
    jump: Array  # infinite when jumps are scored
    influence: Array  # (d, d), true where the term of column j is spoiled by channel i missing; or empty
    lags: Array = field(
        default_factory=lambda: np.zeros(0, np.int64)
    )  # frames back that are used; empty for all

    @classmethod
    def of(cls, models: Sequence[AlignedModel], skip_jumps: bool, traced: bool = True) -> "Gate":
        order = max(aligned.model.order for aligned in models)
        centre = models[0].profile.mean
        jump = np.max([aligned.profile.jump for aligned in models], axis=0)
        reach = _FURTHEST * np.max([aligned.profile.deviation for aligned in models], axis=0)
        influence = np.zeros((0, 0), bool)
        if traced and len(centre) <= MAX_TRACED_CHANNELS:
            influence = np.any([_influence(aligned, centre) for aligned in models], axis=0)
        lags = np.unique(np.concatenate([aligned.model.lags for aligned in models]))
        return cls(order, centre, reach, jump if skip_jumps else np.full_like(jump, np.inf), influence, lags)

    @cached_property
    def _used(self) -> Array:
        """The places, in a window of `order` + 1 frames, of y and of the frames before it that count."""
        return self.order - np.r_[0, self.lags] if len(self.lags) else np.arange(self.order + 1)

    @cached_property
    def _span(self) -> int:
        """The pairs in a row that a jump enters. Its echo at a far lag is left to the truncation."""
        return int((self.lags == np.arange(1, len(self.lags) + 1)).sum()) or (
            1 if len(self.lags) else self.order
        )

    def new_state(self) -> GateState:
        d = len(self.centre)
        return GateState(
            ages=np.array([0, self.order, 0], np.int64),
            present=np.full(d, self.order + 1, np.int64),
            counts=np.zeros(5, np.int64),
            gaps=np.zeros(d, np.int64),
        )

    def apply(self, block: Array, breaks: Array, state: GateState) -> GatedPairs:
        """Judge the frames after the first `order` of the block."""
        status = np.empty(len(block) - self.order, np.int8)
        flawed = _classify.for_work(3 * block.size)(
            block, breaks, self.order, self._span, self.centre, self.reach, self.jump, status, *state
        )
        if not flawed:
            return GatedPairs(*windows(block, self.order), status, None)
        before = np.bincount(status, minlength=len(state.counts))
        gated = self.mend(block, status)
        state.counts[:] += np.bincount(status, minlength=len(state.counts)) - before
        return gated

    def mend(self, block: Array, status: Array) -> GatedPairs:
        """Pairs with stand-ins for bad values. A partial pair with too few usable channels becomes MISSING."""
        d = block.shape[1]
        finite = np.isfinite(block)
        winsorised = np.where(
            finite, np.clip(block, self.centre - self.reach, self.centre + self.reach), self.centre
        )
        y, x = (np.array(part) for part in windows(winsorised, self.order))
        usable = np.repeat((status == WHOLE)[:, None], d, axis=1)
        rows = np.flatnonzero(status == PARTIAL)
        absent = ~finite[rows[:, None] + self._used].all(axis=1)
        y[rows] = np.where(absent, self.centre, y[rows])
        x[rows] = np.where(np.tile(absent, self.order), np.tile(self.centre, self.order), x[rows])
        if self.influence.size:
            usable[rows] = absent.astype(np.float32) @ self.influence.astype(np.float32) == 0
        intact = rows[absent.sum(axis=1) == 0]  # their gaps lie in frames that no model uses
        status[intact], usable[intact] = WHOLE, True
        blind = rows[2 * usable[rows].sum(axis=1) < d]
        status[blind], usable[blind] = MISSING, False
        return GatedPairs(y, x, status, usable)

    def pairs_of(self, run: Array) -> GatedPairs:
        """A pair for each frame of one unbroken run, as a monitor would see it."""
        block = np.concatenate([np.tile(self.centre, (self.order, 1)), run])
        return self.apply(block, np.zeros(len(run), bool), self.new_state())

    def whole_pairs(self, run: Array) -> tuple[Array, Array]:
        """Those of them that it would score in full."""
        gated = self.pairs_of(run)
        whole = gated.status == WHOLE
        return gated.y[whole], gated.x[whole]


def _influence(aligned: AlignedModel, centre: Array) -> Array:
    """Found by trial: which innovations move when a channel is replaced by its stand-in."""
    d, order = len(centre), aligned.model.order
    runs = [
        run[:, aligned.places] for part in aligned.model.held_out for run in part.runs if len(run) > order
    ]
    if not runs:
        return np.ones((d, d), bool)
    y, x = (np.concatenate(parts) for parts in zip(*(windows(run, order) for run in runs), strict=True))
    rows = np.linspace(0, len(y) - 1, TRACED_PAIRS).astype(int)
    y, x = y[rows], x[rows]
    intact = aligned.innovations(y, x)
    noise = np.maximum(np.median(np.abs(intact), axis=0), 0.1 * np.median(np.abs(intact)))
    influence = np.eye(d, dtype=bool)
    for channel, absent in enumerate(np.eye(d, dtype=bool)):
        moved = aligned.innovations(
            np.where(absent, centre, y), np.where(np.tile(absent, order), centre[channel], x)
        )
        influence[channel] |= np.median(np.abs(moved - intact), axis=0) > _MATERIAL * noise
    return influence


@compiled
def _classify(
    block: Array, breaks: Array, order: int, span: int, centre: Array, reach: Array, jump: Array, status: Array,
    ages: Array, present: Array, counts: Array, gaps: Array,
) -> bool:  # fmt: skip
    flawed = False
    for n in range(len(status)):
        ages[0] = 1 if breaks[n] else ages[0] + 1
        jumped = partial = False
        for i in range(block.shape[1]):
            value = block[n + order, i]
            if np.isfinite(value):
                jumped |= present[i] > 0 and ages[0] > 1 and abs(value - block[n + order - 1, i]) > jump[i]
                flawed |= abs(value - centre[i]) > reach[i]
                present[i] += 1
            else:
                present[i] = 0
                gaps[i] += 1
            partial |= present[i] <= order
        ages[1] = 0 if jumped else ages[1] + 1
        ages[2] = ages[2] + 1 if ages[1] < span else 0
        if ages[0] <= order:
            status[n] = NO_PAIR
        elif 0 < ages[2] <= span + 1:  # one outlier spoils this many pairs; more is no accident
            status[n] = JUMP
        else:
            status[n] = PARTIAL if partial else WHOLE
        counts[status[n]] += 1
        flawed |= status[n] != WHOLE
    for n in range(order):
        for i in range(block.shape[1]):
            flawed |= abs(block[n, i] - centre[i]) > reach[i]
    return flawed
