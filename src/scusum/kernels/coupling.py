"""A nonlinear pull from the neighbouring coordinate changes its sign."""

import math
from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel


@dataclass
class Coupling(Kernel):
    """yᵢ = 0.6·xᵢ + k·(cos 2xᵢ₋₁ − e⁻²) + 0.8·zᵢ, where e⁻² is the mean of the cosine for standard normal x."""

    k: float

    def mean(self, x: Array) -> Array:
        neighbour = x[..., np.arange(self.dim) - 1]
        return 0.6 * x + self.k * (np.cos(2 * neighbour) - math.exp(-2))

    def scale(self, x: Array) -> float:
        return 0.8


PRE, POST = Coupling(0.15), Coupling(-0.15)
