"""The detectors that are timed."""

import functools

import numpy as np

import scusum
from scusum.data.trajectory import Array


def frames(d: int, count: int, seed: int, changed: bool = False) -> Array:
    """A chain with a nonlinear mean and state-dependent noise, so that every part of the network is in use."""
    path = np.random.default_rng(seed).standard_normal((count, d))
    for n in range(1, count):
        x = path[n - 1]
        pull = 0.3 * np.cos(2 * np.roll(x, 1)) + 0.5 * np.tanh(x * np.roll(x, 2))
        path[n] = (0.3 if changed else 0.5) * x + pull + (0.7 + 0.2 * np.tanh(x)) * path[n]
    return path


@functools.cache
def models(d: int) -> list[scusum.Model]:
    epochs = 8 if d <= 100 else 1
    return [scusum.train(frames(d, 21_000, k, bool(k)), trainer={"max_epochs": epochs}) for k in range(2)]


@functools.cache
def detector(d: int, with_post: bool = True) -> scusum.Detector:
    pre, post = models(d)
    return scusum.fit(pre, post if with_post else None, arl=2_000)
