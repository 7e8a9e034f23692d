"""Networks that learn the shape of each coordinate's noise."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from scusum.data.trajectory import Array
from scusum.scores.networks.additive import CENTRES, SLOPES, sigmoid_and_slope
from scusum.scores.networks.base import Sample
from scusum.scores.networks.whitened import WhitenedNetwork


class ShapedNetwork(WhitenedNetwork):
    """Coordinate i of the standardised noise u has the score gᵢ(u) = −pullᵢ·u + Σₖ weightₖᵢ·sigmoidₖ(u).

    With zero weights that is a Gaussian. Other weights give heavy tails, two modes or skew.
    """

    knows_precision = has_density_terms = True
    lowest: Tensor
    highest: Tensor
    information: Tensor
    log_constants: Tensor
    shape_slopes: Tensor
    shape_shifts: Tensor

    def __init__(self, dim: int, order: int, shape: tuple[int, ...] | None) -> None:
        super().__init__(dim, order, shape)
        self.scoring_rows = min(max(49_152 // dim, 256), 2048)
        self.shape_weights = nn.Parameter(torch.zeros(len(SLOPES), dim))
        self.log_pull = nn.Parameter(torch.zeros(dim))
        slopes = torch.tensor(SLOPES)[:, None, None]
        for name, value in {
            "lowest": torch.full((order * dim,), -5.0),
            "highest": torch.full((order * dim,), 5.0),
            "information": torch.ones(dim),  # E[g²]
            "log_constants": torch.zeros(dim),  # normalise the density
            "shape_slopes": slopes,
            "shape_shifts": -slopes * torch.tensor(CENTRES)[:, None, None],
        }.items():
            self.register_buffer(name, value)

    def set_range(self, training: Sample) -> None:
        """Outside the range of x that it has seen, only the linear part of the model goes on."""
        self.lowest.copy_(training.x.amin(dim=0) * self.live_inputs)
        self.highest.copy_(training.x.amax(dim=0) * self.live_inputs)

    def shape_parameters(self) -> tuple[Tensor, Tensor]:
        """The weights (K, d) and the pull (d,). A constant channel keeps a Gaussian's."""
        return self.shape_weights * self.live, (self.log_pull * self.live).exp()

    def packed(self, centre: Array, scale: Array, own: Sequence[Array | Tensor]) -> Array:
        """The weights of a compiled pass: those that `noise_law` and `residuals` take, and then `own`."""
        constants = self.log_constants.numpy() - np.log(scale[-self.dim :])
        shared: list[Array | Tensor] = [
            self.live, *self.shape_parameters(), self.shape_slopes, self.shape_shifts, self.information, constants,
            centre, scale, self.intercept, self.slope.T, self.whitener.T, self.lowest, self.highest,
        ]  # fmt: skip
        # One flat array, since numba checks the type of every argument at every call.
        return np.concatenate([np.ravel(part) for part in (*shared, *own)])

    def noise_score(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """g(u) and g′(u), for u of shape (n, d)."""
        value, slope = sigmoid_and_slope(torch.addcmul(self.shape_shifts, u, self.shape_slopes))
        weights, pull = self.shape_parameters()
        weights = weights[:, None]
        g = (value * weights).sum(dim=0) - pull * u
        return g, (slope * (weights * self.shape_slopes)).sum(dim=0) - pull

    def noise_energy(self, u: Tensor) -> Tensor:
        """An integral of g: the log-density of each coordinate, up to `noise_constants`."""
        z = torch.addcmul(self.shape_shifts, u, self.shape_slopes)
        weights, pull = self.shape_parameters()
        return ((z * z + 1).sqrt() * (weights[:, None] / self.shape_slopes)).sum(dim=0) - 0.5 * pull * u * u

    def noise_constants(self, points: int = 801, reach: float = 8.0) -> Tensor:
        """What normalises `noise_energy`, (d,), by quadrature over u = sinh t with |t| up to `reach`."""
        t = torch.linspace(-reach, reach, points).to(self.step)[:, None]
        widths = (t[1] - t[0]) * t.cosh()
        return -(self.noise_energy(t.sinh()) + widths.log()).logsumexp(dim=0)
