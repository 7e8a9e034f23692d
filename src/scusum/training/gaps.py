"""Stand-ins for missing values, where so many frames lack one that too few pairs are complete."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scusum.data.notes import quoted
from scusum.data.pairs import Pairs, complete, complete_runs, unbroken
from scusum.data.trajectory import Array, Trajectory
from scusum.training.folds import MIN_PAIRS

log = logging.getLogger("scusum")

_MIN_COMPLETE = 0.25  # of the pairs that have any value; with fewer, stand-ins cost less than the lost data
_MAX_HELD = 2  # missing values in a row for which the last one stands
_MIN_REPLAYED = 200  # readings; a network could learn a shorter replay by heart


def with_enough_pairs(trajectories: Sequence[Trajectory]) -> Sequence[Trajectory]:
    """The recordings as they are, or with stand-ins and a warning if few of their pairs are complete.

    A frame without any value stays a gap.
    """
    pairs = len(Pairs((run for one in trajectories for run in complete_runs(one)), 1))
    if pairs >= max(_MIN_COMPLETE * sum(map(len, trajectories)), MIN_PAIRS):
        return trajectories
    possible = sum(_pairs_with_a_value(part) for one in trajectories for part in unbroken(one))
    if pairs >= min(max(_MIN_COMPLETE * possible, MIN_PAIRS), possible):
        return trajectories
    frames = np.concatenate([one.frames for one in trajectories], dtype=np.float64)
    present = np.isfinite(frames)
    rows = present.any(axis=1)
    for channel in np.flatnonzero(~present[rows].all(axis=0)):
        frames[rows, channel] = _filled(frames[rows, channel], seed=int(channel))
    _warn(trajectories[0], (~present[rows]).mean(axis=0), pairs, possible)
    parts = np.split(frames, np.cumsum([len(one) for one in trajectories])[:-1])
    return [replace(one, frames=part) for one, part in zip(trajectories, parts, strict=True)]


def _pairs_with_a_value(frames: Array) -> int:
    return len(Pairs(complete(np.where(np.isfinite(frames).any(axis=1, keepdims=True), 0.0, np.nan)), 1))


def _filled(values: Array, seed: int) -> Array:
    """One channel's (n,) values with none missing.

    A long gap replays the channel's own readings, which keeps its spread and its memory, or draws from them if
    they are few. Holding the last value would teach a network that the channel has no noise. A channel without any
    reading is 0.
    """
    present = np.isfinite(values)
    if not present.any():
        return np.zeros(len(values))
    places, readings = np.arange(len(values)), values[present]
    last = np.maximum.accumulate(np.where(present, places, -_MAX_HELD - 1))
    held = places - last <= _MAX_HELD
    filled = values[np.maximum(last, 0)]
    count = int((~held).sum())
    if len(readings) < _MIN_REPLAYED:
        filled[~held] = np.random.default_rng(seed).choice(readings, count)
    else:  # backwards and forwards in turn, so that the replay has no seams
        filled[~held] = np.resize(np.r_[readings[::-1], readings], count)
    return filled


def _warn(first: Trajectory, missing: Array, pairs: int, possible: int) -> None:
    """`missing` is (d,), each channel's share of missing values."""
    source, worst = first.source or "The data", np.argsort(-missing, kind="stable").tolist()
    if empty := [first.channels[place] for place in worst if missing[place] == 1]:
        log.warning(
            f"{source}: has no value in {quoted(empty)}, which the network takes for a constant 0. If values "
            "may come later, leave it out with ignore=[…], or fit again once they have."
        )
    if holed := [first.channels[place] for place in worst if 0 < missing[place] < 1]:
        log.warning(
            f"{source}: only {pairs:,} of {possible:,} pairs are complete, so in training the missing values of "
            f"{quoted(holed)} are filled in from their other readings."
        )
