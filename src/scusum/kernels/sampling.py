"""Simulated trajectories for each use of a seed: training, sweeps and tests."""

from typing import Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError, require_whole
from scusum.kernels import kernel_pair, simulate

MAX_VALUES = 500_000_000  # 4 GB
# Each use of one seed draws from a stream of its own, so that no test sees the data that was trained on.
_USES = ("training", "sweep", "trace", "score error", "threshold", "runs")


def simulated(kernel: str, regime: str, frames: Any, seed: Any, use: str, change: Any = None) -> Trajectory:
    """`simulate` with a user's settings checked, on the random stream of one `use` of the seed."""
    if change is not None and regime != "change":
        raise InputError(f"change={change} needs regime=change, but regime={regime}.")
    frames = require_whole("frames", frames, 2, MAX_VALUES // kernel_pair(kernel)[0].dim)
    return simulate(
        kernel,
        regime,
        frames,
        _stream(seed, use),
        None if change is None else require_whole("change", change, 1),
    )


def runs_through_change(kernel: str, count: int, before: int, after: int, seed: int) -> Array:
    """Independent runs of shape (count, before + after, d), stationary until frame `before` changes kernel."""
    (pre, post), rng = kernel_pair(kernel), np.random.default_rng(_stream(seed, "runs"))
    first = pre.run(pre.stationary(rng, (count,)), before, rng)
    return np.concatenate([first, post.run(post.state(first), after, rng)]).swapaxes(0, 1).copy()


def _stream(seed: Any, use: str) -> int:
    return require_whole("seed", seed, 0, 2**32 - 1) + (_USES.index(use) << 32)
