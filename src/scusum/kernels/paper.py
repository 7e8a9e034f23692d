"""The paper's kernel: a Langevin step in a potential with one sharp well."""

import math
from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel

STEP = 0.05


@dataclass
class Paper(Kernel):
    """Equation (35), the Gaussian kernel, with f(x) = α·tanh x and V(x) = Σ √((xᵢ − shift)² + 0.01).

    Its score is equation (36). The text gives neither f, V nor the time step: they are from the authors' code.
    """

    alpha: float
    sigma: float
    shift: float

    def mean(self, x: Array) -> Array:
        offset = x - self.shift
        return x + STEP * (self.alpha * np.tanh(x) - offset / np.sqrt(offset * offset + 0.01))

    def scale(self, x: Array) -> float:
        return self.sigma * math.sqrt(STEP)


PRE, POST = Paper(0.3, 0.3, 0.2), Paper(0.6, 0.5, 0.9)
