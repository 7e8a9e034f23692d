"""A bank of truncated CUSUMs. Every detector runs on one, with `post` and without."""

import numpy as np

from scusum.compiled import jitable
from scusum.cusum.recursion import step
from scusum.data.trajectory import Array


@jitable
def advance(W: Array, starts: Array, s: Array, M: Array, frame: int) -> None:
    """Move each of k CUSUMs by one step of equation (19), in place.

    Args:
        W: (k,) statistics.
        starts: (k,) frames at which each last left zero: its estimate of the change.
        s: (k,) increments. NaN is no evidence, and leaves a statistic as it is.
        M: (k,) truncation levels.
        frame: the index of the present frame.
    """
    for k in range(len(W)):
        if W[k] <= 0:
            starts[k] = frame
        if not np.isnan(s[k]):
            W[k] = step(W[k], s[k], M[k])
