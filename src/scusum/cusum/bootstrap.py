"""Long pre-change sequences, made from short held-out ones without losing their dependence."""

import math

import numpy as np

from scusum.compiled import compiled
from scusum.cusum.robust import winsorised
from scusum.data.trajectory import Array

LONGEST_BLOCK = 200  # longer blocks would repeat too few stretches of the usual held-out data
_BLOCK_TIMES = 8  # autocorrelation times in a block, so that its two cuts lose little dependence
_SMOOTHING = (
    0.3  # of the deviation between blocks; enough to pass the worst block, and adds 9% to their variance
)
_BODY_SHARE = (
    0.02  # clipped from each tail before block means are compared, as single values would swamp them
)
_WIDENING = 2.0  # measured on slow autoregressions, from 500 to 50,000 frames


def autocorrelation_time(series: Array) -> float:
    """The integrated autocorrelation time, from the lags that stand out from chance."""
    centred = winsorised(series)
    centred = centred - centred.mean()
    lags = len(centred) // 4 + 1
    spectrum = np.fft.rfft(
        centred, 1 << (len(centred) + lags).bit_length()
    )  # a quick length, and no lag wraps
    covariance = np.fft.irfft(spectrum * spectrum.conj())[:lags]
    if covariance[0] <= 0:
        return 1.0
    correlation = covariance[1:] / covariance[0]
    # Sums of neighbouring lags stay positive longer than single ones (Geyer's initial sequence).
    twos = correlation[: len(correlation) // 2 * 2].reshape(-1, 2).sum(axis=1)
    faded = np.flatnonzero(twos < 3 / math.sqrt(len(series)))
    return 1 + 2 * float(twos[: faded[0] if len(faded) else None].sum())


def block_length(series: Array) -> int:
    """1 for independent values. The positive part is judged too, as it alone raises alarms."""
    longest = max(autocorrelation_time(series), autocorrelation_time(np.maximum(series, 0)))
    return max(min(round(_BLOCK_TIMES * (longest - 1)), LONGEST_BLOCK, len(series) // 5), 1)


def widened(series: Array, arl: float) -> Array:
    """A slow series with its upper tail stretched, the more the fewer effective samples it holds.

    When the quickest of many rules is chosen, it is partly one that suits this sample's tail by chance.
    """
    stretch = _WIDENING * math.sqrt(min(arl / len(series), 1) * autocorrelation_time(series) / len(series))
    return series + stretch * np.maximum(series - np.median(series), 0)


def draw_blocks(series: Array, block: int, length: int, rng: np.random.Generator) -> Array:
    """A circular block bootstrap of at least `length` values, of shape (blocks, block)."""
    starts = rng.integers(len(series), size=math.ceil(length / block))
    if block == 1:
        return series.take(starts)[:, None]
    blocks = np.empty((len(starts), block))
    _copy_blocks(np.resize(np.asarray(series, np.float64), len(series) + block), starts, blocks)
    return blocks


@compiled
def _copy_blocks(ring: Array, starts: Array, blocks: Array) -> None:
    for row, start in enumerate(starts):
        for n in range(blocks.shape[1]):
            blocks[row, n] = ring[np.uint64(start + n)]


def resample(series: Array, block: int, length: int, arl: float, rng: np.random.Generator) -> Array:
    """About `length` values, in blocks of the series.

    Long blocks can only repeat the worst stretch that was seen, while new data will bring a worse one. So
    when the series is no longer than `arl`, each block is shifted by a little of the variation between
    blocks that dependence causes: a smoothed bootstrap.
    """
    blocks = draw_blocks(series, block, length, rng)
    if block > 1:
        body = winsorised(series, _BODY_SHARE)
        means = np.convolve(body, np.ones(block) / block, "valid")
        middle, upper = np.quantile(means, [0.5, 0.9])
        excess = max(((upper - middle) / 1.28) ** 2 - body.var() / block, 0)
        shortage = min(arl / len(series), 1)
        blocks += _SMOOTHING * math.sqrt(excess * shortage) * rng.standard_normal((len(blocks), 1))
    return blocks.ravel()
