"""Transition kernels y = m(x) + σ(x) ⊙ ε, whose scores and likelihoods are known."""

from abc import ABC, abstractmethod

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.noise import Gaussian, Noise

BURN_IN = 500


class Kernel(ABC):
    """One regime. Methods take (..., d) arrays, and the coordinates of ε are independent."""

    dim: int = 10
    shape: tuple[int, ...] | None = None
    noise: Noise = Gaussian()

    @abstractmethod
    def mean(self, x: Array) -> Array:
        """m(x)."""

    @abstractmethod
    def scale(self, x: Array) -> Array | float:
        """σ(x)."""

    def log_density_terms(self, y: Array, x: Array) -> Array:
        """log p(yᵢ|x) for each coordinate."""
        sigma = self.scale(x)
        return self.noise.log_density((y - self.mean(x)) / sigma) - np.log(sigma)

    def log_likelihood(self, y: Array, x: Array) -> Array:
        """log p(y|x), of shape (...)."""
        return self.log_density_terms(y, x).sum(axis=-1)

    def derivatives(self, y: Array, x: Array) -> tuple[Array, Array]:
        """∇_y log p(y|x), and the diagonal of its Jacobian, which has no other entries."""
        sigma = self.scale(x)
        first, second = self.noise.derivatives((y - self.mean(x)) / sigma)
        return first / sigma, second / sigma**2

    def score(self, y: Array, x: Array) -> Array:
        return self.derivatives(y, x)[0]

    def run(self, start: Array, frames: int, rng: np.random.Generator) -> Array:
        """The next frames after `start`; a (chains, d) start gives (frames, chains, d)."""
        path = self.noise.sample(rng, (frames, *start.shape))
        x = start
        for n in range(frames):
            path[n] = x = self.mean(x) + self.scale(x) * path[n]
        return path

    def stationary(self, rng: np.random.Generator, chains: tuple[int, ...] = ()) -> Array:
        """A state from the stationary law, for each chain."""
        x = np.zeros((*chains, self.dim))
        for _ in range(BURN_IN):
            x = self.run(x, 1, rng)[0]
        return x
