"""Kernels with one hidden draw for the whole frame, which makes its coordinates depend on each other."""

from abc import abstractmethod

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel


class LatentKernel(Kernel):
    """A mixture of round Gaussians whose score has the Jacobian a·I + uuᵀ."""

    @abstractmethod
    def log_marginals(self, y: Array, x: Array) -> Array:
        """The log-density log p(y₁ … yᵢ | x) of the first i coordinates, for each i: (..., d)."""

    @abstractmethod
    def score_and_jacobian(self, y: Array, x: Array) -> tuple[Array, Array | float, Array]:
        """The score (..., d), and its Jacobian's a (a number, or (..., 1)) and u (..., d)."""

    def log_density_terms(self, y: Array, x: Array) -> Array:
        return np.diff(self.log_marginals(y, x), axis=-1, prepend=0.0)

    def derivatives(self, y: Array, x: Array) -> tuple[Array, Array]:
        score, a, u = self.score_and_jacobian(y, x)
        return score, a + u**2

    def curvature(self, y: Array, x: Array, directions: Array) -> Array:
        _, a, u = self.score_and_jacobian(y, x)
        return a * (directions**2).sum(axis=0) + (u @ directions) ** 2
