"""The likelihood CUSUM with the true kernels, which is the limit for every other row."""

from functools import cached_property

import numpy as np

from scusum.cusum.run_length import threshold
from scusum.data.trajectory import Array

from .figures import Cell, summarise
from .scenario import CHANGE, LONGEST_DELAY, Scenario

_TUNING_CHAINS, _TUNING_PAIRS = 100, 10_000


class Limit:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def measure(self) -> Cell:
        b = threshold(self._tuning, None, self.scenario.arl)
        increments = self._log_ratios(self.scenario.quiet)
        gaps, statistic, waited = [], 0.0, 0
        for increment in increments.tolist():
            statistic, waited = max(statistic, 0.0) + increment, waited + 1
            if statistic >= b:
                gaps.append(waited)
                statistic, waited = 0.0, 0
        return summarise(self.delays(self.scenario.arl), gaps, len(increments))

    def delays(self, run_length: float) -> Array:
        """On the scenario's runs, with the threshold that gives this run length."""
        runs = self.scenario.runs[:, CHANGE - self.scenario.kernel("pre").order :]
        sums = np.cumsum(self._log_ratios(runs.swapaxes(0, 1)), axis=0)
        statistics = sums - np.minimum(np.minimum.accumulate(sums, axis=0), 0)
        crossed = statistics >= threshold(self._tuning, None, run_length)
        return np.where(crossed.any(axis=0), crossed.argmax(axis=0) + 1, LONGEST_DELAY)

    @cached_property
    def _tuning(self) -> Array:
        chains = self.scenario.stream("limit", "pre", _TUNING_PAIRS, (_TUNING_CHAINS,))
        return np.concatenate([self._log_ratios(chain) for chain in chains.swapaxes(0, 1)])

    def _log_ratios(self, frames: Array) -> Array:
        """Time runs along the first axis."""
        kernel = self.scenario.kernel
        y, x = kernel("pre").pairs(frames)
        return kernel("post").log_likelihood(y, x) - kernel("pre").log_likelihood(y, x)
