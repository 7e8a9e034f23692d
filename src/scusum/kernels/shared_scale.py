"""The memory shortens under Student noise whose bursts strike all channels at once."""

import math
from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.latent import LatentKernel

NU, SIGMA = 4.0, 0.5


@dataclass
class SharedScale(LatentKernel):
    """y = memory·x + 0.5·ε, where ε is multivariate Student with 4 degrees of freedom."""

    memory: float

    def mean(self, x: Array) -> Array:
        return self.memory * x

    def scale(self, x: Array) -> float:
        return SIGMA

    def sample_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape) * np.sqrt(NU / rng.chisquare(NU, (*shape[:-1], 1)))

    def log_marginals(self, y: Array, x: Array) -> Array:
        sizes = np.arange(1, self.dim + 1)
        gammas = np.array([math.lgamma((NU + size) / 2) for size in sizes]) - math.lgamma(NU / 2)
        squares = np.cumsum((y - self.mean(x)) ** 2, axis=-1) / (NU * SIGMA**2)
        return gammas - sizes / 2 * math.log(NU * math.pi * SIGMA**2) - (NU + sizes) / 2 * np.log1p(squares)

    def score_and_jacobian(self, y: Array, x: Array) -> tuple[Array, Array, Array]:
        residual = y - self.mean(x)
        precision = (NU + self.dim) / (NU * SIGMA**2 + (residual**2).sum(axis=-1, keepdims=True))
        score = -precision * residual
        return score, -precision, math.sqrt(2 / (NU + self.dim)) * score


PRE, POST = SharedScale(0.7), SharedScale(0.55)
