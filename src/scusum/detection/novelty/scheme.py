"""Watches for any change from a normal that may move, with a CUSUM for each of several alternatives."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from scusum.cusum.recursion import bound
from scusum.data.trajectory import Array
from scusum.detection.feed import Arrivals
from scusum.detection.gate import PARTIAL, GatedPairs
from scusum.detection.novelty import episodes, scanning
from scusum.detection.novelty.departures import HORIZONS, LEVEL
from scusum.detection.novelty.residuals import as_rows
from scusum.detection.novelty.state import (
    DEAF_TICKS,
    FRAMES,
    LAST_ONSET_AT,
    NEXT_TICK,
    ONSET_AT,
    NoveltyState,
)
from scusum.detection.novelty.thresholds import BLOCK
from scusum.detection.scheme import TRACK, Crossing, Scheme
from scusum.detection.state import copied, named_arrays, rebuilt
from scusum.scores.aligned import AlignedModel
from scusum.scores.profile import Profile

log = logging.getLogger("scusum")

_FURTHEST = 1e100  # values are clipped here, so that no sum of them overflows


@dataclass(frozen=True)
class Settings:
    b: float
    M: float | None
    adapt: bool
    settle: int | None  # frames
    guard: bool
    early: bool  # whether a slight change in rough or wandering channels may settle sooner


class Novelty(Scheme[NoveltyState]):
    """After a change the regime is "unknown", until the stream returns or the change settles.

    Args:
        model: that of "pre".
        start: the state in which training left the monitor, and from which each stream starts.
    """

    kind, needs_pairs = "adaptive", False

    def __init__(self, model: AlignedModel, start: NoveltyState, settings: Settings) -> None:
        self.names, self.models, self.start, self.settings = ["pre", "unknown"], [model], start, settings
        self.uses_clock = bool(start.level.cycle.period[1])

    @property
    def limits(self) -> tuple[float, float | None]:
        return self.settings.b, self.settings.M

    def with_limits(self, b: float, M: float | None) -> "Novelty":
        return Novelty(self.models[0], self.start, replace(self.settings, b=b, M=M))

    def new_state(self) -> NoveltyState:
        return copied(self.start)

    def evidence(self, arrivals: Arrivals) -> Array:
        """(n, 2d + 2): see `as_rows`."""
        (y, x, status, usable), frames, breaks, seconds = arrivals
        innovations = self.models[0].innovations(y, x)
        if usable is not None:  # something is amiss in these frames
            innovations = np.where(usable & (status <= PARTIAL)[:, None], innovations, np.nan)
            frames = np.where(np.isfinite(frames), np.clip(frames, -_FURTHEST, _FURTHEST), np.nan)
        return as_rows(frames, innovations, seconds, breaks)

    def scan(
        self, evidence: Array, status: Array, index: int, mode: int, state: NoveltyState, trace: Array
    ) -> Crossing | None:
        (b, M), adapt, clocks, done = self.limits, self.settings.adapt, state.episode.clocks, 0
        if self.uses_clock and not clocks[FRAMES] and len(evidence) and np.isnan(evidence[0, -2]):
            log.warning(
                "The detector follows the time of day or week, but this stream has no time stamps. "
                "It will learn the cycle anew, and until then may miss a change in it."
            )
        while done < len(evidence):
            # The loop runs to the next moment at which something slower than a frame is due.
            now = int(clocks[FRAMES])
            due = BLOCK - now % BLOCK if now else 1
            if clocks[NEXT_TICK] > now:
                due = min(due, clocks[NEXT_TICK] - now)
            if state.regime[0] and self.settings.settle:
                due = min(due, clocks[LAST_ONSET_AT] + self.settings.settle - now)
            alarmed = int(state.regime[0])
            taken, outcome = scanning.scan(
                evidence[done : done + due],
                index + done,
                b,
                bound(M),
                self.settings.guard,
                trace[done:],
                state,
            )
            done += taken
            if taken == due:
                self._keep_up(state, adapt)
            if outcome != scanning.NOTHING or (alarmed and taken == due and self._has_settled(state)):
                return self._crossing(outcome, done - 1, index + done - 1, mode, state)
        return None

    def _has_settled(self, state: NoveltyState) -> bool:
        clocks, settle = state.episode.clocks, self.settings.settle
        lasted = clocks[FRAMES] - clocks[LAST_ONSET_AT]
        if settle is None or lasted >= settle:
            return settle is not None
        early = self.settings.early and lasted % episodes.TICK == 0 and not clocks[DEAF_TICKS]
        return early and (episodes.is_back(state) or episodes.is_outgrown(state, self.settings.b, settle))

    def _keep_up(self, state: NoveltyState, adapt: bool) -> None:
        clocks, ticking = state.episode.clocks, episodes.needs_ticks(state)
        if clocks[FRAMES] == 1:  # the first frame shows how the stream is rounded
            state.relations.refit_if_due(state.rounding.quantum / state.level.unit)
        if ticking and clocks[FRAMES] == clocks[NEXT_TICK]:
            episodes.tick(state, adapt)
        if clocks[FRAMES] % BLOCK == 0:
            # A block that lies wholly within an alarm says nothing about what is normal.
            if adapt and (not state.regime[0] or clocks[FRAMES] - clocks[ONSET_AT] < BLOCK):
                state.thresholds.close_block()
            state.thresholds.highest[:] = state.statistics.top[:] = 0
            state.departures.close_block(state.learning)
            state.relations.refit_if_due(state.rounding.quantum / state.level.unit)
            if not ticking:
                state.departures.peak[:] = 0

    def _crossing(self, outcome: int, row: int, index: int, mode: int, state: NoveltyState) -> Crossing:
        episode, settings, left = state.episode, self.settings, int(state.regime[0])
        lasted = int(episode.clocks[FRAMES] - episode.clocks[ONSET_AT])
        if outcome == scanning.RETURN:
            episodes.end(state, settings.adapt)
            return Crossing(
                row, min(int(episode.left_at[0]), index), episode.ceiling[0] * settings.b, left, 0
            )
        if outcome == scanning.NOTHING:
            episodes.accept(state, settings.adapt)
            return Crossing(row, index - lasted, float(episode.hold.max()), left, 0, settled=True)
        crossing = Crossing(
            row, int(state.statistics.starts[outcome]), float(state.statistics.W[outcome]), left, 1
        )
        episodes.begin(state, outcome, settings.b, index, mode == TRACK)
        if (
            mode != TRACK
            and settings.settle
            and episode.clocks[FRAMES] - episode.clocks[ONSET_AT] >= settings.settle
        ):
            episodes.accept(state, settings.adapt)
        return crossing

    def blame(self, pairs: GatedPairs, crossing: Crossing, state: NoveltyState) -> Array:
        return state.episode.cause if crossing.entered else state.episode.shares

    def usual(self, pairs: GatedPairs, crossing: Crossing, state: NoveltyState) -> Profile | None:
        if not crossing.entered:
            return None
        level, profile = state.level, self.models[0].profile
        steady = (level.rate == 0) & (level.cycle.gain == 0) & ~level.effects.any(axis=(1, 2))
        expected = np.median(pairs.y[-3:], axis=0) - state.departures.smooth[LEVEL] * level.unit
        # A departure's scale is about two deviations of its residual.
        spread = np.minimum(state.departures.scale[LEVEL * len(HORIZONS)] / 2, 1) * level.unit
        return replace(
            profile,
            mean=np.where(steady, level.baseline, expected),
            deviation=np.where(steady, profile.deviation, spread),
        )

    def accept(self, state: NoveltyState) -> None:
        episodes.accept(state, self.settings.adapt)

    def to_dict(self) -> dict[str, Any]:
        return {"start": named_arrays(self.start), "settings": asdict(self.settings)}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], names: list[str], models: list[AlignedModel]) -> "Novelty":
        return cls(models[0], rebuilt(NoveltyState, content["start"]), Settings(**content["settings"]))
