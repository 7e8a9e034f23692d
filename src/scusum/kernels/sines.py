"""Each channel is pushed by the sine of its sum with a neighbour, and after the change less hard."""

from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel


@dataclass
class Sines(Kernel):
    """yᵢ = 0.6·xᵢ + k·sin(xᵢ + xᵢ₋₁) + zᵢ. The sums span a whole period, so no line fits the sine."""

    k: float

    def mean(self, x: Array) -> Array:
        return 0.6 * x + self.k * np.sin(x + x[..., np.arange(self.dim) - 1])

    def scale(self, x: Array) -> float:
        return 1.0


PRE, POST = Sines(0.8), Sines(0.5)
