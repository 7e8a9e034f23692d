"""The thresholds that the tilts need if the model's innovations are as white as they look."""

import math

import numpy as np

from scusum.cusum.bootstrap import block_indices, block_length
from scusum.cusum.calibration import raise_to_observed
from scusum.cusum.recursion import truncate
from scusum.cusum.robust import winsorised
from scusum.cusum.run_length import threshold
from scusum.data.trajectory import Array
from scusum.detection.novelty.tilts import (
    ALTERNATIVES,
    MAX_COUPLED,
    MAX_FACTOR,
    MAX_INNOVATION,
    Tilts,
    tilt_increments,
)

_WHITE_BLOCK, MIN_WHITE_PAIRS = 50, 200
_MAX_DISPERSION = 1.5  # of block means, over that of independent values, before the allowance for chance
_MAX_STEPS, _MAX_WORK = 400_000, 1.5e9  # of the resampled sequence: a few seconds
# With this few channels, resampling gave thresholds that new data did not bear out. They get at least this share of
# log(run length), the threshold of a likelihood ratio.
_FEW_CHANNELS, _MIN_LOG_SHARE = 4, 0.55
_ERROR_DRAWS = 20
_MIN_TIME_CONSTANTS = 1.5  # of a running mean, in the longest held-out fold


def are_white(u: Array) -> Array:
    """(d,): whether the standardised (n, d) innovations, and their sizes, vary between blocks by chance alone."""
    blocks = len(u) // _WHITE_BLOCK
    if len(u) < MIN_WHITE_PAIRS:
        return np.zeros(u.shape[1], bool)
    u = truncate(u[: blocks * _WHITE_BLOCK], MAX_INNOVATION)
    limit = _MAX_DISPERSION * (1 + 3 * math.sqrt(2 / blocks)) / _WHITE_BLOCK
    return np.all(
        [
            f.reshape(blocks, _WHITE_BLOCK, -1).mean(axis=1).var(axis=0) < limit * f.var(axis=0)
            for f in (u, np.abs(u))
        ],
        axis=0,
    )


def calibrate_tilts(
    u: Array, x: Array, trusted: Array, moments: Array, longest_fold: int, arl: float, ratio: float, seed: int
) -> tuple[Array, Array]:
    """Each tilt's offset and threshold, with M = threshold/`ratio`. The threshold is infinite for one that is off.

    The tilts learn as they go, so it is the held-out innovations u, (n, d), that are resampled, and not the
    increments. They meet the standardised frames x in their own order, round and round.
    """
    offsets, thresholds = np.zeros(len(ALTERNATIVES)), np.full(len(ALTERNATIVES), np.inf)
    if not trusted.any():
        return offsets, thresholds
    (n, d), rng, x = u.shape, np.random.default_rng(seed), truncate(x, MAX_FACTOR) * trusted
    direct = tilt_increments(Tilts.of(moments), np.where(trusted, u, np.nan), x)
    steps = int(np.clip(_MAX_WORK / (d * (3 * min(d, MAX_COUPLED) + 40)), 20_000, _MAX_STEPS))
    rows, tilts, parts = block_indices(n, _block(u[:, trusted]), steps, rng).ravel(), Tilts.of(moments), []
    for slab in np.array_split(np.arange(len(rows)), max(math.ceil(len(rows) * d / 1e6), _ERROR_DRAWS)):
        met = _with_model_error(u[rows[slab]] * trusted, x[slab % n], n, rng)
        parts.append(tilt_increments(tilts, np.where(trusted, met, np.nan), x[slab % n]))
    # A tilt needs an offset only where the model misses some dependence.
    drift, spread = winsorised(direct).mean(axis=0), winsorised(direct).std(axis=0)
    offsets = np.where(drift > -0.01 * spread, np.maximum(drift, 0) + 0.5 * spread, 0.0)
    direct, resampled = direct - offsets, np.concatenate(parts) - offsets
    for k, alternative in enumerate(ALTERNATIVES):
        # A slower one would learn errors of the model that no fold is long enough to show.
        if alternative.rate * longest_fold >= _MIN_TIME_CONSTANTS and spread[k] > 0:
            thresholds[k] = _threshold(
                np.ascontiguousarray(resampled[:, k]), direct[:, k], arl / alternative.share, ratio
            )
    least = _MIN_LOG_SHARE * np.log([arl / alternative.share for alternative in ALTERNATIVES])
    return offsets, np.maximum(thresholds, least * (trusted.sum() <= _FEW_CHANNELS))


def _block(u: Array) -> int:
    """Long enough for the more persistent of the channels' innovations, and for their common size."""
    sample = u[:20_000, :: math.ceil(u.shape[1] / MAX_COUPLED)]
    common = block_length((truncate(u, MAX_INNOVATION) ** 2).mean(axis=1))
    return max(int(np.quantile([block_length(column) for column in sample.T], 0.9)), common)


def _with_model_error(u: Array, x: Array, pairs: int, rng: np.random.Generator) -> Array:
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


def _threshold(sequence: Array, direct: Array, arl: float, ratio: float) -> float:
    """b with M = b/ratio, by iteration from the untruncated rule."""
    least = 0.25 * float(direct.std()) or 1.0
    b = max(threshold(sequence, None, arl), least)
    for _ in range(4):
        b = max(raise_to_observed(direct, threshold(sequence, b / ratio, arl), b / ratio, arl), least)
    return b
