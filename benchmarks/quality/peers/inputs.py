"""The views of a stream that a peer may be given, each fitted to the pre-change training data."""

from collections.abc import Callable

import numpy as np

from .base import Array

Transform = Callable[[Array], Array]


def fit_input(name: str, training: Array) -> Transform:
    """Turns (..., n, d) frames into n − 1 rows, one for each frame but the first.

    The rows are centred and whitened, which MDFocus assumes and which suits a kernel with one bandwidth.
    """
    x, y = training[:-1], training[1:]
    weights = np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), y, rcond=None)[0]

    def features(frames: Array) -> Array:
        before, after = frames[..., :-1, :], frames[..., 1:, :]
        if name == "frames":
            return after
        if name == "pairs":
            return np.concatenate([before, after], axis=-1)
        residuals = after - before @ weights[:-1] - weights[-1]
        return {"residuals": residuals, "squared residuals": residuals**2}[name]

    seen = features(training)
    centre, whitening = seen.mean(axis=0), np.linalg.inv(np.linalg.cholesky(np.cov(seen.T))).T
    return lambda frames: (features(frames) - centre) @ whitening
