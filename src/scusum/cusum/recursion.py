"""The truncated CUSUM of Chen, Banerjee and Tarokh. Every statistic in this package moves by `step`."""

import math
from typing import Any

import numpy as np

from scusum.compiled import compiled, jitable
from scusum.data.trajectory import Array


def bound(M: float | None) -> float:
    """The truncation level as a number: infinite for None, the untruncated rule of equation (18)."""
    return math.inf if M is None else float(M)


def truncate(s: Any, M: float) -> Any:
    """φ(s) of equation (19): an increment, or an array of them, clipped to [−M, M]."""
    return np.minimum(np.maximum(s, -M), M)


@jitable
def step(W: float, s: float, M: float) -> float:
    """One step of the truncated CUSUM: Wₙ = max(Wₙ₋₁ + φ(sₙ), 0).

    Where it is positive, Wₙ is the largest of the sums φ(sₖ) + … + φ(sₙ). So the first n with Wₙ ≥ b is the
    stopping time T(b) of equation (19).

    Examples:
        >>> float(step(1.0, 9.0, M=2.0)), float(step(1.0, -9.0, M=2.0))
        (3.0, 0.0)
    """
    # `truncate` for one number. Written so, it compiles to two instructions and not ten.
    s = -M if s < -M else s
    W += M if s > M else s
    return W if W > 0.0 else 0.0


def path(s: Array, M: float | None) -> Array:
    """The statistic Wₙ that never restarts, of shape (n,), for increments s of shape (n,)."""
    return _path.for_work(10 * len(s))(np.ascontiguousarray(s, np.float64), bound(M))


@compiled
def _path(s: Array, M: float) -> Array:
    statistics, W = np.empty(len(s)), 0.0
    for n in range(len(s)):
        W = statistics[n] = step(W, s[n], M)
    return statistics
