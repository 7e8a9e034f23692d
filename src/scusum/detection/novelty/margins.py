"""What short data cannot show of a new stream: the errors of what was fitted to it, and rarer levels."""

import math

import numpy as np

from scusum.cusum.bootstrap import LONGEST_BLOCK, autocorrelation_time
from scusum.data.trajectory import Array
from scusum.detection.novelty.alternatives import MAX_COUPLED

_RARE = 1e-5  # about the chance of a level that raises an alarm
_MAX_DRAWS = 8e6


def with_model_error(u: Array, x: Array, pairs: int, rng: np.random.Generator) -> Array:
    """Standardised innovations, as a model fitted to `pairs` pairs would see them: one draw of its errors.

    Each mean, variance, correlation and coefficient on the standardised x is off by about 1/√pairs.
    """
    d = u.shape[1]
    if d <= MAX_COUPLED:
        coefficients, mixing = rng.standard_normal((2, d, d))
        error, terms = x @ coefficients + u @ mixing / math.sqrt(2), d
    else:
        coefficients, mixing = rng.standard_normal((2, d))
        error, terms = x * coefficients + u * mixing / math.sqrt(2), 1
    error += rng.standard_normal(d)
    # What the errors add to the variance is in held-out innovations already.
    return (u + error / math.sqrt(pairs)) / math.sqrt(1 + (1 + 1.5 * terms) / pairs)


def level_memories(y: Array, before: Array) -> Array:
    """The frames that each channel takes to forget its level, from standardised frames and those before."""
    y, before = np.clip(y, -5, 5), np.clip(before, -5, 5)
    lag_one = 1 - (y - before).var(axis=0) / np.maximum(2 * y.var(axis=0), 1e-12)
    # Its bias, and a standard error: a sample that understates a channel's spread understates this too.
    margin = (1 + 3 * lag_one) / len(y) + np.sqrt(np.maximum(1 - lag_one**2, 0) / len(y))
    lag_one = np.clip(lag_one + margin, 0, 1 - 1 / len(y))
    memories = np.maximum((1 + lag_one) / (1 - lag_one), [autocorrelation_time(column) for column in y.T])
    return np.where(np.ptp(y, axis=0) > 0, memories, 1.0)


def level_reach(memories: Array, pairs: int) -> Array:
    """How much further each channel strays than its sample deviation says: Student's law against Gauss's."""
    from scipy import stats  # takes a second, which loading a detector should not pay

    effective_samples = np.maximum(pairs / memories, 1)
    return (
        stats.t.isf(_RARE, np.maximum(2 * effective_samples - 1, 2))
        * np.sqrt(1 + 1 / effective_samples)
        / stats.norm.isf(_RARE)
    )


def gaussian_levels(memories: Array, steps: int, rng: np.random.Generator) -> Array:
    """The largest of independent Gaussian channels with these memories, frame by frame."""
    from scipy import signal  # as slow to import

    levels = np.zeros(int(np.clip(_MAX_DRAWS / max(len(memories), 1), 5_000, steps)))
    for frames in np.minimum(memories, LONGEST_BLOCK):
        kept = (frames - 1) / (frames + 1)
        path = signal.lfilter([math.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(len(levels)))
        np.maximum(levels, np.abs(path), out=levels)
    return levels
