"""Each coordinate's noise grows with its own size, and after the change less so."""

from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel


@dataclass
class Volatility(Kernel):
    """y = 0.6·x + √(base + growth·tanh² x) ⊙ z."""

    base: float
    growth: float

    def mean(self, x: Array) -> Array:
        return 0.6 * x

    def scale(self, x: Array) -> Array:
        return np.sqrt(self.base + self.growth * np.tanh(x) ** 2)


PRE, POST = Volatility(0.1, 0.9), Volatility(0.2, 0.5)
