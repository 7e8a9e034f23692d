"""river's Page-Hinkley test, one for each column. The first to cross raises the alarm."""

import math
from collections.abc import Iterator
from functools import partial

from river.drift import PageHinkley

from .base import Array, Statistic

INPUTS = ("frames", "pairs", "residuals", "squared residuals")
LEAD_IN = 300  # it learns the pre-change mean from the stream itself
DELTAS = (0.05, 0.25, 1.0)  # half the shift that it looks for, in standard deviations


def variants(training: Array) -> Iterator[tuple[str, Statistic]]:
    for delta in DELTAS:
        yield f"delta {delta:g}", partial(_statistic, delta)


def _statistic(delta: float, rows: Array) -> Iterator[float]:
    tests = [PageHinkley(delta=delta, threshold=math.inf) for _ in range(rows.shape[1])]
    for seen, row in enumerate(rows, start=1):
        highest = 0.0
        for test, value in zip(tests, row.tolist(), strict=True):
            test.update(value)
            # The two sums that river holds against its threshold. It has no public name for them.
            rise, fall = test._sum_increase - test._min_increase, test._max_decrease - test._sum_decrease
            highest = max(highest, rise, fall)
        yield highest if seen >= tests[0].min_instances else 0.0
