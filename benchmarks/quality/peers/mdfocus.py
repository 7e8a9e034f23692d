"""changepoint_online's MDFocus, for a change from a known Gaussian mean."""

from collections.abc import Iterator

import numpy as np
from changepoint_online import MDFocus, MDGaussian, get_2d_pruning_dimentions

from .base import Array, Statistic

INPUTS = ("frames", "pairs", "residuals", "squared residuals")
LEAD_IN = 100


def variants(training: Array) -> Iterator[tuple[str, Statistic]]:
    yield "", _statistic


def _statistic(rows: Array) -> Iterator[float]:
    width = rows.shape[1]
    # Its authors advise pruning on two-dimensional projections above five dimensions.
    detector = MDFocus(MDGaussian(loc=np.zeros(width)), pruning_dimensions=get_2d_pruning_dimentions(width))
    for row in rows:
        detector.update(row)
        yield float(detector.statistic())
