"""Simulated trajectories for each use of a seed: training, sweeps and tests."""

from typing import Any

from scusum.data.trajectory import Trajectory
from scusum.errors import require_whole
from scusum.kernels import kernel_pair, simulate

MAX_VALUES = 500_000_000  # 4 GB
# Each use of one seed draws from a stream of its own, so that no test sees the data that was trained on.
_USES = ("training", "sweep", "trace", "score error")


def simulated(kernel: str, regime: str, frames: Any, seed: Any, use: str, change: Any = None) -> Trajectory:
    """`simulate` with a user's settings checked, on the random stream of one `use` of the seed."""
    frames = require_whole("frames", frames, 2, MAX_VALUES // kernel_pair(kernel)[0].dim)
    seed = require_whole("seed", seed, 0, 2**32 - 1) + (_USES.index(use) << 32)
    return simulate(
        kernel, regime, frames, seed, None if change is None else require_whole("change", change, 1)
    )
