"""Finds the cycle, if any, that best predicts the training data forward in time."""

import numpy as np

from scusum.data.trajectory import Array
from scusum.detection.novelty.history import History
from scusum.detection.novelty.level import MAX_RATE, Cycle, Level, follow
from scusum.detection.state import copied

DAY, WEEK = 86_400.0, 604_800.0  # seconds
_MIN_FRAMES, _MIN_PERIODS = 4, 3
_MAX_BINS, _MAX_VALUES = 512, 1 << 17
_MAX_CHANNELS = 256
_GAINS = (0.05, 0.2, 0.5)
_MAX_ERROR = 0.75  # of the squared error without the cycle, for a channel to have it
# With fewer periods the error must be smaller in proportion: for the clock's, and for one picked from all lags.
_SURE_PERIODS = 4, 12
_DECOY = 1.17  # times the period: a table that gains as much with this one only follows a slow channel
_MIN_PROMINENCE = 0.25  # of a peak in the autocorrelation, above the trough before it
_WORTH_IT = (
    1.1  # times the gain of the cycles before it. The clock's come first, as they need no learning anew.
)


def best_cycle(level: Level, history: History, scaled: Array) -> tuple[Cycle, Array]:
    """The cycle with an empty table, and its (n, d) mean pattern in `scaled`, the frames less their context."""
    best, most, d = Cycle.of(np.zeros(scaled.shape[1])), 0.0, scaled.shape[1]
    for frames, seconds in _candidates(history, scaled) if d <= _MAX_CHANNELS else []:
        bins = min(round(frames), _MAX_BINS, _MAX_VALUES // d)
        cycles = [Cycle.of(np.full(d, gain), bins, frames, seconds) for gain in _GAINS]
        errors = np.array([_errors(level, cycle, history, frames) for cycle in cycles])
        decoys = [Cycle.of(np.full(d, gain), bins, _DECOY * frames, _DECOY * seconds) for gain in _GAINS[1:]]
        rivals = [_errors(level, cycle, history, frames) for cycle in (Cycle.of(np.zeros(d)), *decoys)]
        ratio = errors.min(axis=0) / np.min(rivals, axis=0)
        has_it = (
            ratio < _MAX_ERROR * min(len(scaled) / frames / _SURE_PERIODS[not seconds], 1)
        ) & scaled.any(axis=0)
        if (gain := -np.log(ratio[has_it]).sum()) > _WORTH_IT * most:
            best, most = (
                Cycle.of(np.array(_GAINS)[errors.argmin(axis=0)] * has_it, bins, frames, seconds),
                gain,
            )
    return best, _pattern(best, history, scaled)


def _errors(level: Level, cycle: Cycle, history: History, frames: float) -> Array:
    """(d,): mean squared errors from the third period on, with a baseline too slow to follow the cycle."""
    trial = copied(level._replace(cycle=cycle, rate=np.full(len(level.rate), min(0.5 / frames, MAX_RATE))))
    errors = np.minimum(
        follow(trial, history.frames, history.seconds, history.fresh)[int(2 * frames) :] ** 2, 9
    )
    present = np.isfinite(errors)
    means = np.where(present, errors, 0).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    return np.where(present.sum(axis=0) > frames / 2, means + 1e-9, 1e9)


def _candidates(history: History, scaled: Array) -> list[tuple[float, float]]:
    """Periods, in frames and in seconds: those of the clock, and then those that the autocorrelation shows."""
    found, steps = [], np.diff(history.seconds)
    if (steps > 0).any():
        found += [(period / float(np.median(steps[steps > 0])), period) for period in (DAY, WEEK)]
    found = [one for one in found if _MIN_FRAMES <= one[0] <= len(scaled) / _MIN_PERIODS]
    longest = max(np.split(scaled, np.flatnonzero(history.fresh)), key=len)
    return found + [(frames, 0.0) for frames in _autocorrelation_periods(longest)]


def _autocorrelation_periods(scaled: Array) -> list[float]:
    n = len(scaled)
    if n < 10 * _MIN_FRAMES:
        return []
    time = np.linspace(-1, 1, n)[:, None]
    centred = scaled - scaled.mean(axis=0) - time * (time * scaled).sum(axis=0) / (time**2).sum()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * n, axis=0)) ** 2, axis=0)[: n // 2]
    correlation = covariance / np.maximum(covariance[0], 1e-300)
    prominence = correlation - np.minimum.accumulate(correlation, axis=0)
    pooled = (np.maximum(prominence - _MIN_PROMINENCE, 0) * (correlation > 0)).sum(axis=1)
    lags = np.arange(_MIN_FRAMES, n // _MIN_PERIODS)
    if not pooled[lags].any():
        return []
    highest = int(lags[pooled[lags].argmax()])
    # The highest peak may be a multiple of the period.
    fractions = [highest / k for k in range(8, 1, -1) if highest / k >= _MIN_FRAMES]
    shortest = next((lag for lag in fractions if pooled[round(lag)] > 0.6 * pooled[highest]), highest)
    return [_refined(pooled, lag) for lag in sorted({shortest, highest})]


def _refined(pooled: Array, period: float) -> float:
    """The period that the peaks at its further multiples give."""
    multiple = 1
    while (multiple + 0.25) * period + 2 < len(pooled):
        around = np.arange(int((multiple - 0.25) * period), int((multiple + 0.25) * period) + 2)
        if not pooled[around].any():
            break
        peak = around[pooled[around].argmax()]
        below, top, above = pooled[peak - 1 : peak + 2]
        period = (
            peak + np.clip(0.5 * (above - below) / max(2 * top - below - above, 1e-12), -0.5, 0.5)
        ) / multiple
        multiple *= 2
    return float(round(period) if abs(period - round(period)) * multiple < 1 else period)


def _pattern(cycle: Cycle, history: History, scaled: Array) -> Array:
    if not len(cycle.table):
        return np.zeros(scaled.shape[1])
    frames, seconds = cycle.period
    phase = np.nan_to_num(history.seconds) / seconds if seconds else np.arange(len(scaled)) / frames
    bins, sums = (
        np.rint(phase % 1 * len(cycle.table)).astype(int) % len(cycle.table),
        np.zeros_like(cycle.table),
    )
    np.add.at(sums, bins, scaled)
    return (sums / np.maximum(np.bincount(bins, minlength=len(sums)), 1)[:, None])[bins] * (cycle.gain > 0)
