"""The network as a model of the normal: its score, and what it predicts."""

from dataclasses import dataclass

import numpy as np

from scusum.compiled import compiled
from scusum.data.trajectory import Array
from scusum.detection.feed import Arrivals
from scusum.detection.parameters import Parameters
from scusum.detection.series import block_means, mean_of
from scusum.detection.view import View
from scusum.scores.aligned import AlignedModel

_PRODUCT_FRAMES = 64  # in the running mean of a product with an earlier frame
_FURTHEST = 1e100  # values are clipped here, so that no square of them overflows


@dataclass
class Network:
    """Starts each `View`. It keeps nothing of a stream, so the frames of many can go through it together.

    A network is wrong by any amount far from its training data, where a wandering channel goes in the normal
    course of things. So a pair of such a channel is first moved back to within one range of training.

    Attributes:
        low: (d,), the least value that it is given of a channel that wanders, and else −∞.
        high: (d,), likewise.
        clip: (d,) deviations at which the earlier frames are clipped for the tests; 0 for a very slow channel.
    """

    low: Array
    high: Array
    clip: Array

    @classmethod
    def of(cls, frames: Array, wandering: Array, p: Parameters) -> "Network":
        """For (n, d) training frames, of which the (d,) `wandering` channels may leave their range."""
        low, high = np.fmin.reduce(frames), np.fmax.reduce(frames)
        width = high - low  # nearer than this, the network's own error still tells of a fault
        centred = frames - mean_of(frames)
        variance = mean_of(centred**2) + 1e-300
        clip = np.minimum(
            p.slow_clip * np.sqrt(mean_of(np.diff(frames, axis=0) ** 2) / variance), p.past_clip
        )
        clip[wandering | (mean_of(block_means(centred, _PRODUCT_FRAMES) ** 2) > p.too_slow * variance)] = 0
        return cls(np.where(wandering, low - width, -np.inf), np.where(wandering, high + width, np.inf), clip)

    def view(self, model: AlignedModel, arrivals: Arrivals) -> View:
        """The view of some frames, in which only the network has been filled in."""
        (y, x, _, usable), frames, breaks, seconds = arrivals
        profile, n = model.profile, len(y)
        y, x, past, frames, unknown = _inputs(
            np.ascontiguousarray(y), np.ascontiguousarray(x), np.ascontiguousarray(frames), self.low, self.high,
            profile.mean, profile.deviation, model.lags, self.clip,
        )  # fmt: skip
        parts = model.parts(y, x)
        if usable is not None:
            parts = np.where(usable[:, None], parts, np.nan)
        if seconds is None:
            seconds = np.full(n, np.nan)
        return View(
            frames, seconds, breaks, past, parts[:, 0], parts[:, 1], parts[:, 2], parts[:, 3],
            frames, frames, unknown, unknown, unknown, unknown, unknown, unknown, unknown,
        )  # fmt: skip


@compiled
def _inputs(
    y: Array, x: Array, frames: Array, low: Array, high: Array, mean: Array, deviation: Array, lags: Array,
    clip: Array,
) -> tuple[Array, Array, Array, Array, Array]:  # fmt: skip
    """The pairs as the network gets them, `View.past`, `View.frames`, and NaN in the shape of those."""
    (n, d), order = y.shape, x.shape[1] // y.shape[1]
    y, x, past, seen = y.copy(), x.copy(), np.empty((n, len(lags), d)), np.full((n, d), np.nan)
    for t in range(n):
        for i in range(d):
            last = x[t, (order - 1) * d + i]
            excess = last - min(max(last, low[i]), high[i])
            if excess:
                y[t, i] -= excess
                for k in range(order):
                    x[t, k * d + i] -= excess
            gain = np.sqrt(1 + clip[i] ** -2) if clip[i] else 0.0  # which restores a deviation near 1
            for k in range(len(lags)):
                earlier = (x[t, (order - lags[k]) * d + i] - mean[i]) / deviation[i]
                past[t, k, i] = gain * min(max(earlier, -clip[i]), clip[i])
            if np.isfinite(frames[t, i]):
                seen[t, i] = min(max(frames[t, i], -_FURTHEST), _FURTHEST)
    return y, x, past, seen, np.full((n, d), np.nan)
