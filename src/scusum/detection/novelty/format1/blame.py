"""Each channel's share in an alarm that one of the alternatives raised."""

from typing import NamedTuple

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.novelty import tilts as kinds

BURST, SPIKE, LEVEL, STUCK = range(kinds.CORRELATION + 1, kinds.CORRELATION + 5)
_MIN_VARIANCE = 0.05  # keeps the logarithm finite for a channel that has stopped


class Recent(NamedTuple):
    """The standardised pairs since the change, each of shape (n, d)."""

    u: Array  # innovations
    x: Array
    y: Array
    tied: Array  # y equals x
    usable: Array

    def mean(self, values: Array) -> Array:
        return (values * self.usable).sum(axis=0) / np.maximum(self.usable.sum(axis=0), 1)


def shares(cause: int, recent: Recent, moments: Array, longest_repeat: Array, constant: Array) -> Array:
    """(d,). Each cause is judged by its own features."""
    u = np.clip(recent.u, -1e3, 1e3) * recent.usable
    repeats = np.cumprod((recent.tied & recent.usable)[::-1], axis=0).sum(axis=0)
    if cause == STUCK:
        return repeats / longest_repeat
    if cause == LEVEL:
        return recent.mean(np.abs(recent.y))
    if cause == kinds.DYNAMICS:
        return _coupling(u, recent.x)
    if cause == kinds.NONLINEAR:
        return _coupling(u, np.exp(-(recent.x**2)) - moments[kinds.BUMP, 0])
    if cause == kinds.CORRELATION:
        return np.abs(u.T @ u * (1 - np.eye(u.shape[1]))).max(axis=1)
    if cause == kinds.AUTOCORRELATION:
        return np.abs((u[1:] * u[:-1]).sum(axis=0))
    if cause == kinds.SHAPE:
        centre, spread = moments[kinds.WAVE]
        return np.abs(recent.mean(np.cos(kinds.FREQUENCY * u) - centre)) / spread
    # Twice the log-likelihood ratio of a new variance and of a new mean.
    power = recent.mean(u**2)
    variance = np.where(recent.usable.any(axis=0) & ~constant, np.maximum(power, _MIN_VARIANCE), 1 + power)
    return variance - 1 - np.log(variance) + recent.mean(u) ** 2


def _coupling(u: Array, features: Array) -> Array:
    if u.shape[1] > kinds.MAX_COUPLED:
        return np.abs((u * features).sum(axis=0))
    return np.abs(u.T @ features).max(axis=1)
