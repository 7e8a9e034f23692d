"""The paper's network: a plain SiLU perceptron on (y, x)."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from scusum.scores.networks.base import ScoreNetwork, Terms, along


def silu_and_slope(z: Tensor) -> tuple[Tensor, Tensor]:
    gate = torch.sigmoid(z)
    value = z * gate
    return value, torch.addcmul(gate + value, value, gate, value=-1)


class Network(ScoreNetwork):
    def __init__(self, dim: int, order: int, shape: tuple[int, ...] | None, width: int, depth: int) -> None:
        super().__init__(dim, order, shape)
        sizes = [(order + 1) * dim, *[width] * depth, dim]
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(sizes))
        self.scoring_rows = max(min(1024, (1 << 20) // (dim * width)), 1)

    def field(self, r: Tensor, x: Tensor) -> Tensor:
        *hidden, last = self.layers
        h = torch.cat([r, x], dim=1)
        for layer in hidden:
            h = nn.functional.silu(layer(h))
        return last(h)

    def terms(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Terms:
        """All k directions go through the layers together, in place of one backward pass for each."""
        *hidden, last = self.layers
        h = torch.cat([r, x], dim=1)
        slopes = []
        for layer in hidden:
            h, slope = silu_and_slope(layer(h))
            slopes.append(slope)
        first, *middle, final = (layer.get_parameter("weight") for layer in self.layers)
        inward = along(first[:, : self.dim], directions).T  # (k, width)
        outward = along(final.T, directions).T
        tangent = inward[:, None] * slopes[0]  # (k, n, width)
        for weight, slope in zip(middle, slopes[1:], strict=True):
            tangent = (tangent @ weight.T) * slope
        curvature = torch.bmm(tangent, outward[:, :, None])[:, :, 0].T
        return Terms(0.5 * along(last(h), directions) ** 2 + curvature)
