"""The likelihood CUSUM with the true kernels, which is the limit for every other row."""

import math
from functools import cached_property

import numpy as np

from scusum.cusum.recursion import step
from scusum.cusum.run_length import threshold
from scusum.data.trajectory import Array
from scusum.evaluation.experiments.bench import delays_from_zero

from .figures import Cell, summarise
from .scenario import CHANGE, Scenario

_TUNING_CHAINS, _TUNING_PAIRS = 100, 10_000


class Limit:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def measure(self) -> Cell:
        b = threshold(self._tuning, None, self.scenario.arl)
        increments = self._log_ratios(self.scenario.quiet)
        gaps, W, waited = [], 0.0, 0
        for s in increments.tolist():
            W, waited = step(W, s, math.inf), waited + 1
            if b <= W:
                gaps.append(waited)
                W, waited = 0.0, 0
        return summarise(self.delays(self.scenario.arl), gaps, len(increments))

    def delays(self, run_length: float) -> Array:
        """On the scenario's runs, with the threshold that gives this run length."""
        runs = self.scenario.runs[:, CHANGE - self.scenario.kernel("pre").order :]
        ratios = self._log_ratios(runs.swapaxes(0, 1)).T
        return delays_from_zero(ratios, threshold(self._tuning, None, run_length))

    @cached_property
    def _tuning(self) -> Array:
        chains = self.scenario.stream("limit", "pre", _TUNING_PAIRS, (_TUNING_CHAINS,))
        return np.concatenate([self._log_ratios(chain) for chain in chains.swapaxes(0, 1)])

    def _log_ratios(self, frames: Array) -> Array:
        """Time runs along the first axis."""
        kernel = self.scenario.kernel
        y, x = kernel("pre").pairs(frames)
        return kernel("post").log_likelihood(y, x) - kernel("pre").log_likelihood(y, x)
