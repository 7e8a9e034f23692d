"""Keeping a few outliers from steering an estimate."""

import numpy as np

from scusum.data.trajectory import Array

RARE_SHARE = 0.002  # leaves 99.6% of a Gaussian's variance, and removes the odd glitch


def winsorised(values: Array, share: float = RARE_SHARE) -> Array:
    """The values, (n,) or (n, d), with the highest and the lowest `share` of each column clipped."""
    return np.clip(values, *np.quantile(values, [share, 1 - share], axis=0))
