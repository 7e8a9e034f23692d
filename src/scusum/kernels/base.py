"""Transition kernels y = m(x) + σ(x) ⊙ ε, whose scores and likelihoods are known."""

from abc import ABC, abstractmethod

import numpy as np

from scusum.data.trajectory import Array
from scusum.kernels.noise import Gaussian, Noise

BURN_IN = 500  # frames; the slowest kernel here keeps 0.98ⁿ of its start, which is then under 10⁻⁴


class Kernel(ABC):
    """The law p(y|x) of one regime. A subclass gives `mean` and `scale`, and may set the attributes.

    Throughout, y is a frame of shape (..., d), and x is the `order` frames before it, oldest first and
    flattened to (..., order·d).

    Attributes:
        dim: The number of channels d.
        order: How many frames back the law depends on.
        shape: The shape of a frame that is an image, or None.
        noise: The law of each coordinate of ε. They are independent.

    Examples:
        >>> class Decay(Kernel):
        ...     dim = 2
        ...
        ...     def mean(self, x):
        ...         return 0.5 * x
        ...
        ...     def scale(self, x):
        ...         return 1.0
        >>> Decay().score(y=np.array([0.0, 3.0]), x=np.array([2.0, 2.0]))
        array([ 1., -2.])
    """

    dim: int = 10
    order: int = 1
    shape: tuple[int, ...] | None = None
    noise: Noise = Gaussian()

    @abstractmethod
    def mean(self, x: Array) -> Array:
        """The mean m(x) of the next frame, of shape (..., d)."""

    @abstractmethod
    def scale(self, x: Array) -> Array | float:
        """The size σ(x) of the noise: a number, or an array of shape (..., d)."""

    def log_density_terms(self, y: Array, x: Array) -> Array:
        """Each coordinate's share of the log-likelihood, such as log p(yᵢ | y₁ … yᵢ₋₁, x): (..., d)."""
        sigma = self.scale(x)
        return self.noise.log_density((y - self.mean(x)) / sigma) - np.log(sigma)

    def log_likelihood(self, y: Array, x: Array) -> Array:
        """The log-likelihood log p(y|x), of shape (...)."""
        return self.log_density_terms(y, x).sum(axis=-1)

    def derivatives(self, y: Array, x: Array) -> tuple[Array, Array]:
        """The score ∇_y log p(y|x) and the diagonal of its Jacobian, each of shape (..., d)."""
        sigma = self.scale(x)
        first, second = self.noise.derivatives((y - self.mean(x)) / sigma)
        return first / sigma, second / sigma**2

    def score(self, y: Array, x: Array) -> Array:
        """The conditional score ∇_y log p(y|x), of shape (..., d)."""
        return self.derivatives(y, x)[0]

    def curvature(self, y: Array, x: Array, directions: Array) -> Array:
        """The second derivative of log p(y|x) along each column of (d, k) directions: (..., k)."""
        return self.derivatives(y, x)[1] @ directions**2

    def pairs(self, frames: Array) -> tuple[Array, Array]:
        """Cut a path into the arguments of the other methods.

        Args:
            frames: (n, ..., d), with time along the first axis.

        Returns:
            y, of shape (n − order, ..., d), and x, of shape (n − order, ..., order·d).
        """
        y = frames[self.order :]
        return y, np.concatenate([frames[lag : lag + len(y)] for lag in range(self.order)], axis=-1)

    def state(self, frames: Array) -> Array:
        """The x that follows a path of shape (n, ..., d), with n at least `order`."""
        return np.concatenate(list(frames[-self.order :]), axis=-1)

    def run(self, start: Array, frames: int, rng: np.random.Generator) -> Array:
        """Simulate onwards.

        Args:
            start: The x of the first new frame, of shape (*chains, order·d).
            frames: How many frames to draw.
            rng: The source of the noise.

        Returns:
            The new frames, of shape (frames, *chains, d).
        """
        path = self.sample_noise(rng, (frames, *start.shape[:-1], self.dim))
        x = start
        for n in range(frames):
            path[n] = y = self.next_frame(x, path[n], rng)
            x = self._shifted(x, y)
        return path

    def stationary(self, rng: np.random.Generator, chains: tuple[int, ...] = ()) -> Array:
        """An x from the stationary law for each chain, of shape (*chains, order·d)."""
        x = np.zeros((*chains, self.order * self.dim))
        for _ in range(BURN_IN):
            x = self._shifted(x, self.run(x, 1, rng)[0])
        return x

    def sample_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draws of ε, with channels along the last axis of `shape`."""
        return self.noise.sample(rng, shape)

    def next_frame(self, x: Array, noise: Array, rng: np.random.Generator) -> Array:
        """The frame y that follows x under this draw of ε. `rng` is for any further chance."""
        return self.mean(x) + self.scale(x) * noise

    def _shifted(self, x: Array, y: Array) -> Array:
        return y if self.order == 1 else np.concatenate([x[..., self.dim :], y], axis=-1)
