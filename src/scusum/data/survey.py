"""Finds counters, slowly logged channels and frozen stretches in training recordings."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scusum.data.notes import quoted
from scusum.data.preparation import Preparation
from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError

MAX_CATEGORIES = 64
_MAX_VALUES = 4_000_000  # of each recording that are looked at, so that a mapped file stays on disk
_MIN_COUNTER_STEPS = 40  # a random walk keeps its direction for so long with a chance of 10⁻¹²
_MAX_BACKWARD_SHARE = 0.002  # of a counter's steps: corrections and glitches
_MAX_RESET_SHARE = 0.2  # of its steps; with more, the channel is a pattern and not a count
_MIN_WRAPS, _SAWTOOTH_RESETS = 3, 12
_LONG_COUNT = 200  # steps between wraps; a fraction that wraps sooner may just reach a round number
_SPARSE_SHARE = 0.1  # missing values, beyond which complete pairs become scarce
_MIN_GAPS = 5  # fewer are outages, not a rate of logging
_HELD_GAPS = 3  # usual gaps after which a held channel counts as missing
_MIN_FROZEN = 30  # frames
_FROZEN_FACTOR = 10  # times a channel's usual longest repeat


def survey(recordings: Sequence[Trajectory], categories: Sequence[int]) -> Preparation:
    """How to prepare these recordings' channels. `categories` are the places of the category channels."""
    channels = recordings[0].channels
    d = len(channels)
    samples = [np.asarray(one.frames[: max(_MAX_VALUES // d, 1_000)], np.float64) for one in recordings]
    counting, modulus, hold = np.zeros((3, d))
    codes = np.full((d, MAX_CATEGORIES if len(categories) else 0), np.nan)
    for i in range(d if recordings[0].shape is None else 0):
        rows = [np.flatnonzero(np.isfinite(sample[:, i])) for sample in samples]
        readings = [sample[where, i] for sample, where in zip(samples, rows, strict=True)]
        gaps = np.concatenate([np.diff(where) - 1 for where in rows])
        if gaps.sum() > _SPARSE_SHARE * sum(map(len, samples)) and (gaps > 0).sum() >= _MIN_GAPS:
            hold[i] = math.ceil(_HELD_GAPS * (np.quantile(gaps[gaps > 0], 0.95) + 1))
        if i in categories:
            known = _commonest_first(np.concatenate([one.frames[:, i] for one in recordings]), channels[i])
            codes[i, : len(known)] = known
        else:
            counting[i], modulus[i] = _counter(readings)
    return Preparation(counting, modulus, hold, codes[:, np.isfinite(codes).any(axis=0)])


def _commonest_first(values: Array, name: str) -> Array:
    known, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if not 0 < len(known) <= MAX_CATEGORIES:
        raise InputError(
            f"categories= names {name!r}, which has {len(known):,} different values; it needs from 1 to "
            f"{MAX_CATEGORIES}. Merge its rare values, or leave it out."
        )
    return known[np.argsort(-counts, kind="stable")]


def _counter(readings: list[Array]) -> tuple[float, float]:
    """The direction in which a channel counts, or 0, and the modulus at which it wraps, or 0."""
    before, after = (np.concatenate([one[part] for one in readings]) for part in (np.s_[:-1], np.s_[1:]))
    steps = after - before
    resets = (after < 0.5 * before) & (before > 0)
    # A historian joins rare readings by straight lines, so its steps are few and merely repeated.
    if (
        0 < (np.abs(np.diff(steps)) > 0.01 * np.abs(steps[1:])).sum() < _MIN_COUNTER_STEPS / 2
        and not resets.any()
    ):
        return 0.0, 0.0
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    if down >= _MIN_COUNTER_STEPS and up <= _MAX_BACKWARD_SHARE * down:
        return -1.0, 0.0
    wraps = int(resets.sum())
    if up < _MIN_COUNTER_STEPS or down - wraps > _MAX_BACKWARD_SHARE * up or wraps > _MAX_RESET_SHARE * up:
        return 0.0, 0.0
    if wraps >= _MIN_WRAPS and (up > _LONG_COUNT * wraps or (after == np.rint(after)).all()):
        usual = steps[steps >= 0]
        for base in (2, 10):
            modulus = float(base ** math.ceil(math.log(before.max() * (1 + 1e-9), base)))
            if np.median(steps[resets] + modulus) <= np.quantile(usual, 0.99):
                return 1.0, modulus
    # A channel that falls back so often has a range, and a change may show in that alone.
    return float(wraps < _SAWTOOTH_RESETS), 0.0


def without_frozen(recording: Trajectory) -> tuple[Trajectory, list[str]]:
    """The recording with NaN wherever a logger kept repeating a value, and the channels in which it did."""
    if recording.frames.size > _MAX_VALUES or len(recording) < 2 * _MIN_FROZEN:
        return recording, []
    frames, names = np.array(recording.frames, np.float64), []
    for name, values in zip(recording.channels, frames.T, strict=True):
        starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
        lengths = np.diff(np.r_[starts, len(values)])
        longest = max(_MIN_FROZEN, _FROZEN_FACTOR * np.quantile(lengths, 0.98))
        # A channel that rests at an end of its range is switched off or saturated, which is part of its law.
        inside = (values[starts] > np.fmin.reduce(values)) & (values[starts] < np.fmax.reduce(values))
        frozen = (lengths > longest) & inside & (values[starts] != 0)
        if frozen.any() and lengths[frozen].sum() < len(values) / 4 and np.quantile(lengths, 0.9) == 1:
            names.append(name)
            for start, length in zip(starts[frozen], lengths[frozen], strict=True):
                values[start + 1 : start + length] = np.nan
    return (replace(recording, frames=frames) if names else recording), names


def findings(preparation: Preparation, channels: Sequence[str], frozen: Sequence[str]) -> list[str]:
    """A line for each kind of channel that was found, with what is done about it."""

    def named(flags: Array) -> list[str]:
        return [channels[i] for i in np.flatnonzero(flags).tolist()]

    kinds = (
        ("Counters", named(preparation.counting), "watched by their steps, across wraps and resets"),
        ("Logged less often", named(preparation.hold), "the last value stands between readings"),
        ("Categories", named(preparation.is_category), "watched by how often each value comes"),
        ("Frozen for a while", list(frozen), "those stretches are left out of training"),
    )
    return [f"{kind}: {quoted(names)}; {action}." for kind, names, action in kinds if names]
