"""The linear-Gaussian model."""

import math

import torch
from torch import Tensor, nn

from scusum.scores.networks.base import Sample, Terms, along
from scusum.scores.networks.whitened import WhitenedNetwork


class LinearScore(WhitenedNetwork):
    """ψ = −p ⊙ (r − m(x)), with m linear and p constant. Both start at the ridge regression's answer."""

    has_density = has_density_terms = True
    stand_in = "linear"

    def __init__(self, dim: int, order: int, shape: tuple[int, ...] | None) -> None:
        super().__init__(dim, order, shape)
        self.weight = nn.Parameter(torch.zeros(order * dim, dim))
        self.bias = nn.Parameter(torch.zeros(dim))
        self.log_precision = nn.Parameter(torch.zeros(dim))

    def _p(self) -> Tensor:
        return (self.log_precision * self.live).exp()

    def innovation(self, r: Tensor, x: Tensor) -> Tensor:
        mean = torch.addmm(self.bias, x * self.live_inputs, self.weight) * self.live
        return (r - mean) * self._p().sqrt()

    def field(self, r: Tensor, x: Tensor) -> Tensor:
        return -self.innovation(r, x) * self._p().sqrt()

    def terms(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Terms:
        curvature = along(self._p(), None if directions is None else directions**2)
        return Terms(0.5 * along(self.field(r, x), directions) ** 2 - curvature)

    def precision(self, sample: Sample) -> Tensor:
        return (self.whitener * self._p()) @ self.whitener.T

    def log_density_terms(self, r: Tensor, x: Tensor) -> Tensor:
        return self.log_volumes() + 0.5 * (
            self._p().log() - self.innovation(r, x).square() - math.log(2 * math.pi)
        )
