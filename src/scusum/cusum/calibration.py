"""Chooses b and M from held-out increments: the shortest delay at the run length that was asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from scusum.cusum.bootstrap import block_length, draw_blocks, resample
from scusum.cusum.grid import first_passages_of_each
from scusum.cusum.recursion import bound
from scusum.cusum.run_length import false_alarms, lowest_threshold, run_length, thresholds
from scusum.data.trajectory import Array

Truncation = float | None | Literal["auto"]

LONGEST_DELAY = 2_000
ROUGH, FINE = 20, 200  # simulated false alarms, for comparing rules and for the final threshold
_MAX_STEPS = {ROUGH: 200_000, FINE: 3_000_000}
_STARTS = 1_000  # for a mean delay within about 2%
_REPLICATES = 40  # for the 5% and 95% quantiles of the run length
_AS_QUICK = 1.02  # times the least delay, which is within its error


def raise_to_observed(pre: Array, b: float, M: float | None, arl: float) -> float:
    """Raise a bootstrap threshold if the held-out data contradicts it. Resampling can break up slow excursions."""
    expected = len(pre) / arl
    bearable = math.floor(expected + 2 * math.sqrt(expected) + 0.3)  # about a Poisson count's 95% quantile
    return lowest_threshold(pre, M, bearable) if b <= 0 or false_alarms(pre, b, M) > bearable else b


@dataclass(frozen=True)
class Limits:
    """A stopping rule, and the delays that it has from many starts in held-out post-change data."""

    b: float
    M: float | None
    delays: Array

    def cost(self, cap: float) -> float:
        """The mean delay, with any longer than `cap` counted as that."""
        return float(np.minimum(self.delays, cap).mean())


def delay_cap(tried: list[Limits]) -> float:
    """Where delays are cut when these rules are compared, so that one start that is missed does not decide."""
    return max(100.0, 10 * min(float(np.median(limits.delays)) for limits in tried))


@dataclass(frozen=True)
class Calibration:
    """`pre` and `post` are held-out increments in time order. One outlier can enter `spoiled` pairs."""

    pre: Array
    post: Array
    arl: float
    spoiled: int
    seed: int

    @cached_property
    def block(self) -> int:
        """Of the bootstrap."""
        return block_length(self.pre)

    def sequence(self, alarms: int) -> Array:
        length = int(np.clip(alarms * self.arl, 20_000, _MAX_STEPS[alarms]))
        return resample(self.pre, self.block, length, self.arl, np.random.default_rng(self.seed))

    def limits(self, b: float, M: float | None) -> Limits:
        return self._with_delays([b], [M], LONGEST_DELAY)[0]

    def choose(self, M: Truncation, longest: int = LONGEST_DELAY) -> Limits:
        """A rough b, and for M="auto" the best truncation."""
        if M != "auto":
            return self._calibrated(ROUGH, [M], False, longest)[0]
        tried = self._calibrated(ROUGH, self._truncations().tolist(), True, longest)
        cap = delay_cap(tried)
        least = min(limits.cost(cap) for limits in tried)
        # Of rules that are as quick, the one with the lowest M leans least on single frames.
        return next(limits for limits in tried if limits.cost(cap) <= _AS_QUICK * least)

    def refine(self, M: float | None, automatic: bool) -> Limits:
        return self._calibrated(FINE, [M], automatic, LONGEST_DELAY)[0]

    def _truncations(self) -> Array:
        """From a small part of a typical increment up to the largest that are common after the change."""
        typical = [
            float(np.median(np.abs(s))) or float(np.abs(s).mean()) or 1.0 for s in (self.pre, self.post)
        ]
        low = min(typical) / 5
        high = max(float(np.quantile(np.abs(self.post), 0.999)), 8 * low)
        return np.geomspace(low, min(high, 4_000 * low), 14)

    def _calibrated(
        self, alarms: int, truncations: Sequence[float | None], automatic: bool, longest: int
    ) -> list[Limits]:
        simulated = thresholds(self.sequence(alarms), truncations, self.arl)
        b = [self._raised(one, M, automatic) for one, M in zip(simulated, truncations, strict=True)]
        return self._with_delays(b, truncations, longest)

    def _with_delays(self, b: Sequence[float], M: Sequence[float | None], longest: int) -> list[Limits]:
        starts = np.unique(np.linspace(0, len(self.post) - 1, _STARTS).astype(np.int64))
        delays = first_passages_of_each(self.post, starts, b, list(map(bound, M)), longest)
        return list(map(Limits, b, M, delays))

    def _raised(self, b: float, M: float | None, automatic: bool) -> float:
        b = raise_to_observed(self.pre, b, M, self.arl)
        if automatic and M is not None:
            return max(b, (self.spoiled + 0.5) * M)  # out of the reach of one outlier
        # Where no increment before the change is positive, any b would do.
        return b or float(np.median(np.minimum(np.abs(self.pre), M or math.inf))) or 1.0

    def run_lengths(self, limits: Limits) -> tuple[float, float, float]:
        """The estimated run length, and a 90% interval from resampling the held-out data itself."""
        rng, block = np.random.default_rng([self.seed, 1]), self.block
        length = int(np.clip(2 * ROUGH * self.arl, 20_000, 2 * _MAX_STEPS[ROUGH]))
        replicates = []
        for _ in range(_REPLICATES):
            other = draw_blocks(self.pre, block, len(self.pre), rng).ravel()
            replicates.append(run_length(resample(other, block, length, self.arl, rng), limits.b, limits.M))
        estimate = run_length(self.sequence(FINE), limits.b, limits.M)
        low, high = np.quantile(replicates, [0.05, 0.95], method="nearest")
        return estimate, min(float(low), estimate), max(float(high), estimate)
