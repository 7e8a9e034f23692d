"""Watches for any change from one known regime, with a CUSUM for each of several alternatives."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from scusum.compiled import compiled
from scusum.cusum.recursion import step
from scusum.data.trajectory import Array
from scusum.detection.gate import PARTIAL, GatedPairs, State
from scusum.detection.novelty import alternatives
from scusum.detection.novelty.blame import Recent, shares
from scusum.detection.scheme import RESTART, TRACK, Crossing, Scheme
from scusum.scores.aligned import AlignedModel

_CEILING = 2.0  # of b: how far back a statistic has to fall before the change counts as over
_LEAK = 1 / 250  # of b for each frame after a change, since a tilt that has faded has almost no drift


@dataclass(frozen=True)
class Baseline:
    """How held-out pre-change data behaves."""

    centre: Array  # of the innovations
    spread: Array
    moments: Array
    pooled: Array
    longest_repeat: Array
    reach: Array  # in deviations: the unit of each channel's level
    # Each alternative's increment is (s − offset)·gain, so that one b and one M serve them all.
    offsets: Array
    gains: Array


class Novelty(Scheme):
    """After a change the regime is "unknown", until every statistic that crossed has fallen back to zero."""

    def __init__(self, aligned: AlignedModel, baseline: Baseline, b: float, M: float | None) -> None:
        self.names, self.models, self.baseline, self._limits = ["pre", "unknown"], [aligned], baseline, (b, M)

    @property
    def limits(self) -> tuple[float, float | None]:
        return self._limits

    def with_limits(self, b: float, M: float | None) -> "Novelty":
        return Novelty(self.models[0], self.baseline, b, M)

    def with_baseline(self, **changes: Array) -> "Novelty":
        return Novelty(self.models[0], replace(self.baseline, **changes), *self._limits)

    def new_state(self) -> State:
        count = len(alternatives.ALTERNATIVES)
        return alternatives.new_state(len(self.baseline.centre)) | {
            "regime": np.zeros(1, np.int64),
            "statistics": np.zeros(count),
            "starts": np.zeros(count, np.int64),
            "crossed": np.zeros(count, np.int64),
            "cause": np.zeros(1, np.int64),
            "shares": np.zeros(len(self.baseline.centre)),
        }

    def evidence(self, pairs: GatedPairs, state: State) -> Array:
        return self.evidence_from(self.models[0].innovations(pairs.y, pairs.x), pairs, state)

    def _standardised(self, innovations: Array, y: Array, x: Array) -> tuple[Array, Array, Array, Array]:
        profile, last = self.models[0].profile, x[:, -y.shape[1] :]
        u = (innovations - self.baseline.centre) / self.baseline.spread
        level = (y - profile.mean) / (profile.deviation * self.baseline.reach)
        return u, (last - profile.mean) / profile.deviation, level, y == last

    def evidence_from(self, innovations: Array, pairs: GatedPairs, state: State) -> Array:
        """(n, alternatives)."""
        base = self.baseline
        usable = np.ones(pairs.y.shape, bool) if pairs.usable is None else pairs.usable
        s = alternatives.increments(
            *self._standardised(innovations, pairs.y, pairs.x), usable, pairs.status, base.moments, base.pooled,
            base.longest_repeat, state["channel_means"], state["coupling_means"], state["last_innovation"],
            state["repeats"],
        )  # fmt: skip
        return (s - base.offsets) * base.gains

    def scan(
        self, evidence: Array, status: Array, index: int, mode: int, state: State, trace: Array
    ) -> Crossing:
        b, M = self._limits
        found = _scan(
            evidence, status, index, mode == TRACK, b, M or math.inf, trace,
            state["regime"], state["statistics"], state["starts"], state["crossed"], state["cause"],
        )  # fmt: skip
        return Crossing(*found)

    def increments(self, evidence: Array, status: Array, regime: int, state: State) -> Array:
        trace, done = np.empty((len(status), 3)), 0
        while (row := self.scan(evidence[done:], status[done:], 0, RESTART, state, trace[done:]).row) >= 0:
            done += row + 1
        return trace[:, 0]

    def blame(self, y: Array, x: Array, usable: Array, crossing: Crossing, state: State) -> Array:
        if crossing.entered:  # a return names the channels of the change that it ends
            aligned, base = self.models[0], self.baseline
            recent = Recent(*self._standardised(aligned.innovations(y, x), y, x), usable)
            cause = int(state["cause"][0])
            state["shares"][:] = shares(
                cause, recent, base.moments, base.longest_repeat, aligned.profile.constant
            )
        return state["shares"]

    def to_dict(self) -> dict[str, Any]:
        return {"baseline": asdict(self.baseline), "b": self._limits[0], "M": self._limits[1]}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any], aligned: AlignedModel) -> "Novelty":
        baseline = Baseline(**{name: value.numpy() for name, value in content["baseline"].items()})
        return cls(aligned, baseline, content["b"], content["M"])


@compiled
def _scan(
    evidence: Array, status: Array, index: int, track: bool, b: float, M: float, trace: Array,
    regime: Array, W: Array, starts: Array, crossed: Array, cause: Array,
) -> tuple[int, int, float, int, int]:  # fmt: skip
    for n in range(len(status)):
        trace[n, 0] = evidence[n, np.argmax(W)] if status[n] <= PARTIAL else 0.0
        if status[n] <= PARTIAL:
            for k in range(len(W)):
                s = evidence[n, k]
                if regime[0] == 0:
                    starts[k] = index + n if W[k] <= 0 else starts[k]
                    W[k] = step(W[k], s, M)
                else:
                    W[k] = min(step(W[k] - _LEAK * b, s, M), _CEILING * b)
                    if W[k] >= b:
                        crossed[k] = 1
                    if W[k] >= _CEILING * b:
                        starts[k] = index + n + 1
                    if W[k] <= 0 and crossed[k]:
                        crossed[k], cause[0] = 0, k
        lead = np.argmax(W)
        statistic = W[lead]
        trace[n, 1], trace[n, 2] = statistic, b
        if regime[0] == 0 and statistic >= b:
            change, cause[0] = starts[lead], lead
            W[:] = 0.0
            if track:
                regime[0], crossed[lead], W[lead] = 1, 1, _CEILING * b
                starts[:] = index + n + 1
            return n, change, statistic, 0, 1
        if regime[0] == 1 and not crossed.any():
            regime[0] = 0
            W[:] = 0.0
            # The fall from the ceiling to zero is the evidence of the return.
            return n, min(starts[cause[0]], index + n), _CEILING * b, 1, 0
    return -1, 0, 0.0, regime[0], regime[0]
