"""The chaotic Lorenz-96 system, whose channels multiply each other. Its forcing grows."""

from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel

STEP = 0.1
_NEXT, _LAST, _LAST_BUT_ONE = ((np.arange(Kernel.dim) + shift) % Kernel.dim for shift in (1, -1, -2))


@dataclass
class Lorenz(Kernel):
    """One Runge–Kutta 4 step of dxᵢ/dt = (xᵢ₊₁ − xᵢ₋₂)xᵢ₋₁ − xᵢ + forcing, plus 0.2·z."""

    forcing: float

    def mean(self, x: Array) -> Array:
        k1 = self._velocity(x)
        k2 = self._velocity(x + STEP / 2 * k1)
        k3 = self._velocity(x + STEP / 2 * k2)
        k4 = self._velocity(x + STEP * k3)
        return x + STEP / 6 * (k1 + 2 * (k2 + k3) + k4)

    def scale(self, x: Array) -> float:
        return 0.2

    def _velocity(self, x: Array) -> Array:
        return (x.take(_NEXT, -1) - x.take(_LAST_BUT_ONE, -1)) * x.take(_LAST, -1) - x + self.forcing


PRE, POST = Lorenz(8.0), Lorenz(8.5)
