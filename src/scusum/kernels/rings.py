"""Noise that lies near rings in five hidden planes. Its coordinates are uncorrelated, and dependent."""

import math
from dataclasses import dataclass

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.base import Kernel

SQUARED_RADIUS = 2.0


def _rotation(dim: int) -> Array:
    """A fixed draw from the uniform law. NumPy keeps the stream of `RandomState` the same in all versions."""
    q, r = np.linalg.qr(np.random.RandomState(0).standard_normal((dim, dim)))
    return q * np.sign(r.diagonal())


Q = _rotation(Kernel.dim)


def _in_planes(vectors: Array) -> Array:
    """(..., d) vectors as (..., d/2, 2): their two coordinates in each hidden plane."""
    return (vectors @ Q).reshape(*vectors.shape[:-1], -1, 2)


@dataclass
class Rings(Kernel):
    """y = 0.7·x + Qr, where r is five independent pairs (a, b) with density ∝ exp(−κ(a² + b² − 2)²/2).

    The angle of a pair is uniform, and a² + b² is a normal of mean 2 and variance 1/κ, cut off at zero.
    """

    kappa: float

    def mean(self, x: Array) -> Array:
        return 0.7 * x

    def scale(self, x: Array) -> float:
        return 1.0

    def sample_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        squares = np.full((*shape[:-1], self.dim // 2), -1.0)
        while (negative := squares < 0).any():
            squares[negative] = rng.normal(SQUARED_RADIUS, self.kappa**-0.5, negative.sum())
        points = np.sqrt(squares) * np.exp(2j * np.pi * rng.random(squares.shape))
        return np.stack([points.real, points.imag], axis=-1).reshape(shape) @ Q.T

    def _pairs_and_excess(self, y: Array, x: Array) -> tuple[Array, Array]:
        """The pairs (..., d/2, 2), and a² + b² − 2 of each, (..., d/2)."""
        pairs = _in_planes(y - self.mean(x))
        return pairs, (pairs**2).sum(axis=-1) - SQUARED_RADIUS

    def log_density_terms(self, y: Array, x: Array) -> Array:
        """Each pair's log-density, shared among the channels by how much of its plane they span."""
        kept = math.erfc(-SQUARED_RADIUS * math.sqrt(self.kappa / 2)) / 2
        constant = math.log(math.pi * math.sqrt(2 * math.pi / self.kappa) * kept)
        shares = (_in_planes(np.eye(self.dim)) ** 2).mean(axis=-1)
        return (-self.kappa / 2 * self._pairs_and_excess(y, x)[1] ** 2 - constant) @ shares.T

    def derivatives(self, y: Array, x: Array) -> tuple[Array, Array]:
        pairs, excess = self._pairs_and_excess(y, x)
        score = -2 * self.kappa * (excess[..., None] * pairs).reshape(y.shape) @ Q.T
        return score, self.curvature(y, x, np.eye(self.dim))

    def curvature(self, y: Array, x: Array, directions: Array) -> Array:
        (pairs, excess), parts = self._pairs_and_excess(y, x), _in_planes(directions.T)
        radial = np.einsum("...pc,kpc->...kp", pairs, parts)
        return -2 * self.kappa * (excess @ (parts**2).sum(axis=-1).T + 2 * (radial**2).sum(axis=-1))


PRE, POST = Rings(1.0), Rings(0.55)
