"""The paper's network: a plain SiLU perceptron on (y, x)."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from scusum.scores.networks.base import ScoreNetwork, Terms, along

_CACHED_VALUES = 163_840  # tangents of one layer that stay in the cache: 128 pairs of the paper's network


def silu_and_slope(z: Tensor) -> tuple[Tensor, Tensor]:
    """SiLU(z) and its derivative."""
    gate = torch.sigmoid(z)
    value = z * gate
    return value, torch.addcmul(gate + value, value, gate, value=-1)


class _SummedDivergence(torch.autograd.Function):
    """Σ outₖᵀ D_L W_L … W₂ D₁ inₖ over directions k and pairs, with D the slopes of a layer for a pair.

    The sum is linear in each factor, so its gradient needs only the products to the left and to the right of
    that factor. Taking both for a few pairs at a time keeps the work in the processor's cache.
    """

    @staticmethod
    def forward(ctx: Any, inward: Tensor, outward: Tensor, slopes: Tensor, *weights: Tensor) -> Tensor:
        by_inward, by_outward, *by_weights = (torch.zeros_like(part) for part in (inward, outward, *weights))
        by_slopes, rows = torch.empty_like(slopes), max(_CACHED_VALUES // inward.numel(), 1)
        for D, by_D in zip(slopes.split(rows, dim=1), by_slopes.split(rows, dim=1), strict=True):
            rights = [inward[:, None].expand(-1, len(D[0]), -1)]  # each is (k, rows, width)
            tangents = [rights[0] * D[0]]
            for W, slope in zip(weights, D[1:], strict=True):
                rights.append(tangents[-1] @ W.T)
                tangents.append(rights[-1] * slope)
            by_outward += tangents.pop().sum(dim=1)
            left = outward[:, None]
            for layer in reversed(range(len(D))):
                torch.sum(rights.pop() * left, dim=0, out=by_D[layer])
                left = left * D[layer]
                if layer:
                    by_weights[layer - 1].addmm_(left.flatten(0, 1).T, tangents.pop().flatten(0, 1))
                    left = left @ weights[layer - 1]
            by_inward += left.sum(dim=1)
        ctx.gradients = by_inward, by_outward, by_slopes, *by_weights
        return (by_outward * outward).sum()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, scale: Tensor) -> tuple[Tensor, ...]:
        return tuple(scale * gradient for gradient in ctx.gradients)


class MLPScore(ScoreNetwork):
    """`depth` hidden layers of `width` units. The divergence is exact, from d tangents that go forward."""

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

    def _factors(self, r: Tensor, x: Tensor) -> tuple[Tensor, list[Tensor], list[Tensor]]:
        """ψ, and the slopes and weights whose product is ∂ψ/∂r."""
        *hidden, last = self.layers
        h = torch.cat([r, x], dim=1)
        slopes = []
        for layer in hidden:
            h, slope = silu_and_slope(layer(h))
            slopes.append(slope)
        layers: Any = self.layers
        psi, (first, *others) = last(h), [layer.weight for layer in layers]
        return psi, slopes, [first[:, : self.dim], *others]

    def terms(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Terms:
        """Each direction goes forward through the layers, in place of one backward pass for each."""
        psi, slopes, (first, *middle, final) = self._factors(r, x)
        tangent = along(first, directions).T.contiguous()[:, None] * slopes[0]  # (k, n, width)
        for weight, slope in zip(middle, slopes[1:], strict=True):
            tangent = (tangent @ weight.T).mul_(slope)
        curvature = torch.bmm(tangent, along(final.T, directions).T[:, :, None])[:, :, 0].T
        return Terms(0.5 * along(psi, directions) ** 2 + curvature)

    def surrogate(self, r: Tensor, x: Tensor) -> Tensor:
        psi, slopes, (first, *middle, final) = self._factors(r, x)
        divergence = _SummedDivergence.apply(first.T.contiguous(), final, torch.stack(slopes), *middle)
        return (0.5 * psi.square().sum() + divergence) / len(r)
