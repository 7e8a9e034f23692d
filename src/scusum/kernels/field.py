"""A 32×32 field on a torus that drifts to the right, and after the change downwards."""

from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel

SIDE = 32


@dataclass
class DriftingField(Kernel):
    """Each frame is blurred, moved along `axis`, damped by 0.98, and given noise of size 0.3."""

    axis: int
    speed: float = 0.1  # pixels a frame
    dim = SIDE * SIDE
    shape = (1, SIDE, SIDE)

    def mean(self, x: Array) -> Array:
        field = x.reshape(*x.shape[:-1], SIDE, SIDE)
        around = sum(np.roll(field, step, axis) for step in (-1, 1) for axis in (-1, -2)) / 4
        field = 0.7 * field + 0.3 * around
        field = (1 - self.speed) * field + self.speed * np.roll(field, 1, self.axis)
        return 0.98 * field.reshape(x.shape)

    def scale(self, x: Array) -> float:
        return 0.3


PRE, POST = DriftingField(axis=-1), DriftingField(axis=-2)
