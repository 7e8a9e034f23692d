"""Laws of one noise coordinate ε, each with its log-density and that density's first two derivatives."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scusum.data.trajectory import Array


class Noise(Protocol):
    """The law of one coordinate. Each method works value by value, on arrays of any shape."""

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Independent draws."""

    def log_density(self, e: Array) -> Array:
        """The logarithm of the normalised density at e."""

    def derivatives(self, e: Array) -> tuple[Array, Array]:
        """The first and second derivatives of `log_density` at e."""


class Gaussian:
    """The standard normal law."""

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape)

    def log_density(self, e: Array) -> Array:
        return -0.5 * (e**2 + math.log(2 * math.pi))

    def derivatives(self, e: Array) -> tuple[Array, Array]:
        return -e, np.full_like(e, -1.0)


@dataclass(frozen=True)
class TwoModes:
    """ε = ±a + √(1 − a²)·z with a fair sign: zero mean and unit variance."""

    a: float

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.a * rng.choice([-1.0, 1.0], shape) + math.sqrt(1 - self.a**2) * rng.standard_normal(shape)

    def log_density(self, e: Array) -> Array:
        v = 1 - self.a**2
        modes = np.logaddexp(-((e - self.a) ** 2) / (2 * v), -((e + self.a) ** 2) / (2 * v))
        return modes - 0.5 * math.log(8 * math.pi * v)

    def derivatives(self, e: Array) -> tuple[Array, Array]:
        v = 1 - self.a**2
        side = np.tanh(self.a * e / v)
        return (self.a * side - e) / v, (self.a**2 * (1 - side**2) / v - 1) / v


@dataclass(frozen=True)
class StudentT:
    """Student's t with ν degrees of freedom."""

    nu: float

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_t(self.nu, shape)

    def log_density(self, e: Array) -> Array:
        nu = self.nu
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(nu * math.pi)
        return constant - (nu + 1) / 2 * np.log1p(e**2 / nu)

    def derivatives(self, e: Array) -> tuple[Array, Array]:
        nu = self.nu
        return -(nu + 1) * e / (nu + e**2), -(nu + 1) * (nu - e**2) / (nu + e**2) ** 2
