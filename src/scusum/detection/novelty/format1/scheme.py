"""The tilts and four fixed tests, on a baseline that never moves."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from scusum.compiled import compiled
from scusum.cusum.recursion import bound, step, truncate
from scusum.data.trajectory import Array
from scusum.detection.feed import Arrivals
from scusum.detection.gate import PARTIAL, GatedPairs
from scusum.detection.novelty.format1.blame import BURST, LEVEL, SPIKE, STUCK, Recent, shares
from scusum.detection.novelty.tilts import MAX_INNOVATION, RATES, Tilts, tilt_terms
from scusum.detection.scheme import TRACK, Crossing, Scheme
from scusum.scores.aligned import AlignedModel

_CEILING = 2.0  # of b: how far back a statistic has to fall before the change counts as over
_LEAK = 1 / 250  # of b for each frame after a change, since a tilt that has faded has almost no drift


@dataclass(frozen=True)
class Baseline:
    """How held-out pre-change data behaves."""

    centre: Array  # of the innovations
    spread: Array
    moments: Array  # of the tilts' features
    pooled: Array  # (3, 2): means and deviations of the features of BURST, SPIKE and LEVEL
    longest_repeat: Array
    reach: Array  # in deviations: the unit of each channel's level
    # Each test's increment is (s − offset)·gain, so that one b and one M serve them all.
    offsets: Array
    gains: Array


class FixedState(NamedTuple):
    regime: Array
    statistics: Array
    starts: Array
    crossed: Array
    cause: Array
    repeats: Array
    channel_means: Array
    coupling_means: Array
    last_innovation: Array
    shares: Array


class FixedNovelty(Scheme[FixedState]):
    """After a change the regime is "unknown", until every statistic that crossed has fallen back to zero."""

    kind = "novelty"

    def __init__(self, model: AlignedModel, baseline: Baseline, b: float, M: float | None) -> None:
        self.names, self.models, self.baseline, self._limits = ["pre", "unknown"], [model], baseline, (b, M)

    @property
    def limits(self) -> tuple[float, float | None]:
        return self._limits

    def with_limits(self, b: float, M: float | None) -> "FixedNovelty":
        return FixedNovelty(self.models[0], self.baseline, b, M)

    def new_state(self) -> FixedState:
        tests, d = STUCK + 1, len(self.baseline.centre)
        regime, starts, crossed, cause, repeats = (np.zeros(n, np.int64) for n in (1, tests, tests, 1, d))
        means = Tilts.of(self.baseline.moments)[1:4]
        return FixedState(
            regime,
            np.zeros(tests),
            starts,
            crossed,
            cause,
            repeats,
            means[0],
            means[1],
            means[2],
            np.zeros(d),
        )

    def _standardised(self, pairs: GatedPairs) -> Recent:
        y, x, _, usable = pairs
        base, profile, last = self.baseline, self.models[0].profile, x[:, -y.shape[1] :]
        u = (self.models[0].innovations(y, x) - base.centre) / base.spread
        level = (y - profile.mean) / (profile.deviation * base.reach)
        usable = np.ones(y.shape, bool) if usable is None else usable
        return Recent(u, (last - profile.mean) / profile.deviation, level, y == last, usable)

    def evidence(self, arrivals: Arrivals) -> Array:
        """(n, 4, d): u, which is NaN where it does not count, and x, y and their ties."""
        u, x, y, tied, usable = self._standardised(arrivals.pairs)
        return np.stack([np.where(usable, u, np.nan), x, y, tied], axis=1)

    def scan(
        self, evidence: Array, status: Array, index: int, mode: int, state: FixedState, trace: Array
    ) -> Crossing | None:
        base, (b, M) = self.baseline, self._limits
        tilts = Tilts.of(base.moments)._replace(
            channel_means=state.channel_means,
            coupling_means=state.coupling_means,
            last_innovation=state.last_innovation,
        )
        found = _scan(
            evidence, status, index, mode == TRACK, b, bound(M), trace, tilts,
            base.pooled, base.longest_repeat, base.offsets, base.gains, *state[:6],
        )  # fmt: skip
        return Crossing(*found) if found[0] >= 0 else None

    def blame(self, pairs: GatedPairs, crossing: Crossing, state: FixedState) -> Array:
        if crossing.entered:  # a return names the channels of the change that it ends
            base, constant = self.baseline, self.models[0].profile.constant
            state.shares[:] = shares(
                int(state.cause[0]), self._standardised(pairs), base.moments, base.longest_repeat, constant
            )
        return state.shares

    def to_dict(self) -> dict[str, Any]:
        return {"baseline": asdict(self.baseline), "b": self._limits[0], "M": self._limits[1]}

    @classmethod
    def from_dict(
        cls, content: Mapping[str, Any], names: list[str], models: list[AlignedModel]
    ) -> "FixedNovelty":
        baseline = Baseline(**{name: value.numpy() for name, value in content["baseline"].items()})
        return cls(models[0], baseline, content["b"], content["M"])


@compiled.reordering
def _scan(
    evidence: Array, status: Array, index: int, track: bool, b: float, M: float, trace: Array, tilts: Tilts,
    pooled: Array, longest_repeat: Array, offsets: Array, gains: Array,
    regime: Array, W: Array, starts: Array, crossed: Array, cause: Array, repeats: Array,
) -> tuple[int, int, float, int, int]:  # fmt: skip
    d = evidence.shape[2]
    s, terms = np.zeros(len(W)), np.zeros((len(RATES), d))
    for n in range(len(status)):
        trace[n, 0] = 0.0
        if status[n] > PARTIAL:
            tilts.last_innovation[:] = 0.0
        else:
            u, energy, spike, level, present, stuck = evidence[n, 0], 0.0, 0.0, 0.0, 0, False
            tilt_terms(tilts, u, evidence[n, 1], terms, 1.0)
            for i in range(d):
                if not np.isnan(u[i]):
                    energy, present = energy + truncate(u[i], MAX_INNOVATION) ** 2, present + 1
                    spike, level = (
                        max(spike, min(abs(u[i]), 10 * MAX_INNOVATION)),
                        max(level, abs(evidence[n, 2, i])),
                    )
                    repeats[i] = repeats[i] + 1 if evidence[n, 3, i] else 0
                    stuck |= repeats[i] > longest_repeat[i]
            s[BURST] = (energy / present - pooled[0, 0]) / pooled[0, 1] * math.sqrt(present / d)
            s[SPIKE] = (spike - pooled[1, 0]) / pooled[1, 1]
            s[LEVEL] = (min(level, 1e6) - pooled[2, 0]) / pooled[2, 1]
            s[STUCK] = 1.0 if stuck else -1.0
            lead = np.argmax(W)
            for k in range(len(W)):
                s[k] = ((terms[k].sum() if k < BURST else s[k]) - offsets[k]) * gains[k]
                if regime[0] == 0:
                    starts[k] = index + n if W[k] <= 0 else starts[k]
                    W[k] = step(W[k], s[k], M)
                    continue
                W[k] = min(step(W[k] - _LEAK * b, s[k], M), _CEILING * b)
                crossed[k] |= W[k] >= b
                if W[k] >= _CEILING * b:
                    starts[k] = index + n + 1
                if W[k] <= 0 and crossed[k]:
                    crossed[k], cause[0] = 0, k
            trace[n, 0] = s[lead]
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
    return -1, 0, 0.0, 0, 0
