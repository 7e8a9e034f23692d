"""A nonlinear pull from the neighbouring coordinate changes its sign."""

import math
from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel


@dataclass
class Coupling(Kernel):
    k: float

    def mean(self, x: Array) -> Array:
        neighbour = x[..., np.arange(self.dim) - 1]
        return 0.6 * x + self.k * (np.cos(2 * neighbour) - math.exp(-2))

    def scale(self, x: Array) -> float:
        return 0.8


PRE, POST = Coupling(0.15), Coupling(-0.15)
