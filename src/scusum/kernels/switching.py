"""Pairs of coordinates turn left or right by the toss of one coin, and after the change by less."""

import math
from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.latent import LatentKernel

MEMORY = 0.9
VARIANCE = 1 - MEMORY**2  # of the noise; every channel then has variance 1
_QUARTER_TURN = np.kron(np.eye(LatentKernel.dim // 2), [[0.0, -1.0], [1.0, 0.0]])


@dataclass
class Switching(LatentKernel):
    """y = 0.9·R(±θ)x + √0.19·z, whose two modes are m(x) ± `offset`(x)."""

    theta: float

    def mean(self, x: Array) -> Array:
        return MEMORY * math.cos(self.theta) * x

    def scale(self, x: Array) -> float:
        return math.sqrt(VARIANCE)

    def offset(self, x: Array) -> Array:
        """From the mean to the mode of +θ, of shape (..., d)."""
        return MEMORY * math.sin(self.theta) * (x @ _QUARTER_TURN.T)

    def next_frame(self, x: Array, noise: Array, rng: np.random.Generator) -> Array:
        sign = 2.0 * (rng.random((*x.shape[:-1], 1)) < 0.5) - 1
        return super().next_frame(x, noise, rng) + sign * self.offset(x)

    def log_marginals(self, y: Array, x: Array) -> Array:
        residual, offset = y - self.mean(x), self.offset(x)
        modes = (np.cumsum((residual + sign * offset) ** 2, axis=-1) / (-2 * VARIANCE) for sign in (-1, 1))
        constants = 0.5 * math.log(2 * math.pi * VARIANCE) * np.arange(1, self.dim + 1) + math.log(2)
        return np.logaddexp(next(modes), next(modes)) - constants

    def score_and_jacobian(self, y: Array, x: Array) -> tuple[Array, float, Array]:
        residual, pull = y - self.mean(x), self.offset(x) / VARIANCE
        side = np.tanh((residual * pull).sum(axis=-1, keepdims=True))  # the mean of the sign, given y
        return side * pull - residual / VARIANCE, -1 / VARIANCE, np.sqrt(1 - side**2) * pull


PRE, POST = Switching(0.6), Switching(0.5)
