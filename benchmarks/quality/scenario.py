"""The simulated data of one kernel. Every detector meets the same, and each use has its own random stream."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels import kernel_pair
from scusum.kernels.base import Kernel

ADDITIVE = ("paper", "rotation", "bimodal", "coupling", "heavy_tails", "volatility")
INTERACTING = (
    "lorenz",
    "switching",
    "echo",
    "sines",
    "shared_scale",
    "rings",
)  # beyond single channels' curves
KERNELS = ADDITIVE + INTERACTING
TRAINING_PAIRS = 50_000
CHANGE = 301  # the first post-change frame of a run; a detector takes as much lead-in as it needs
LONGEST_DELAY = 300
_USES = ("training", "testing", "tuning", "tuning runs", "quiet", "runs", "limit")
_REGIMES = ("pre", "post")


@dataclass
class Scenario:
    name: str
    arl: int
    seed: int

    def kernel(self, regime: str) -> Kernel:
        return kernel_pair(self.name)[_REGIMES.index(regime)]

    def stream(self, use: str, regime: str, pairs: int, chains: tuple[int, ...] = ()) -> Array:
        """Stationary frames of one regime: (pairs + 1, *chains, d)."""
        kernel, rng = self.kernel(regime), self._rng(use, regime)
        return kernel.run(kernel.stationary(rng, chains), pairs + 1, rng)

    def changing(self, use: str, count: int) -> Array:
        """Independent runs through the change: (count, CHANGE + LONGEST_DELAY, d)."""
        before = self.stream(use, "pre", CHANGE - 1, (count,))
        post = self.kernel("post")
        after = post.run(post.state(before), LONGEST_DELAY, self._rng(use, "post"))
        return np.ascontiguousarray(np.concatenate([before, after]).swapaxes(0, 1))

    @cached_property
    def training(self) -> dict[str, Array]:
        return {regime: self.stream("training", regime, TRAINING_PAIRS) for regime in _REGIMES}

    @cached_property
    def quiet(self) -> Array:
        """Fresh pre-change frames, to count false alarms on."""
        return self.stream("quiet", "pre", max(200_000, 100 * self.arl))

    @cached_property
    def runs(self) -> Array:
        """Fresh runs, to measure delays on."""
        return self.changing("runs", 500)

    def _rng(self, use: str, regime: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, _USES.index(use), _REGIMES.index(regime)])
