"""The paper's network: a plain SiLU perceptron on (y, x)."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from scusum.scores.networks.base import ScoreNetwork, Terms, along


def silu_and_slope(z: Tensor) -> tuple[Tensor, Tensor]:
    gate = torch.sigmoid(z)
    value = z * gate
    return value, torch.addcmul(gate + value, value, gate, value=-1)


class _Curvature(torch.autograd.Function):
    """(n, k): outₖᵀ D_L W_L … W₂ D₁ inₖ, with D the slopes of a layer for each pair.

    Autograd would build a (k, n, width) tensor for every product. Taking one direction at a time and adding
    the gradients in place keeps the work in the processor's cache.
    """

    @staticmethod
    def forward(ctx: Any, inward: Tensor, outward: Tensor, *rest: Tensor) -> Tensor:
        slopes, weights = rest[: len(rest) // 2 + 1], rest[len(rest) // 2 + 1 :]
        curvature, products = inward.new_empty(len(inward), len(slopes[0])), []
        for into, out, row in zip(inward, outward, curvature, strict=True):
            tangent = slopes[0] * into
            for weight, slope in zip(weights, slopes[1:], strict=True):
                products.append(tangent @ weight.T)
                torch.mul(products[-1], slope, out=tangent)
            torch.mv(tangent, out, out=row)
        ctx.save_for_backward(inward, outward, *rest)
        ctx.products = products
        return curvature.T

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, ...]:
        inward, outward, *rest = ctx.saved_tensors
        depth = len(rest) // 2 + 1
        slopes, weights = rest[:depth], rest[depth:]
        by_inward, by_outward, *by_rest = (torch.zeros_like(part) for part in (inward, outward, *rest))
        pulled, spare, tangent = (torch.empty_like(slopes[0]) for _ in range(3))
        for k, column in enumerate(gradient.T.contiguous()):
            inputs = [inward[k], *ctx.products[k * (depth - 1) : (k + 1) * (depth - 1)]]
            by_outward[k] = column @ torch.mul(inputs[-1], slopes[-1], out=tangent)
            torch.outer(column, outward[k], out=pulled)
            for layer in reversed(range(depth)):
                by_rest[layer].addcmul_(pulled, inputs[layer])
                pulled.mul_(slopes[layer])
                if layer:
                    by_rest[depth + layer - 1].addmm_(
                        pulled.T, torch.mul(inputs[layer - 1], slopes[layer - 1], out=tangent)
                    )
                    pulled, spare = torch.mm(pulled, weights[layer - 1], out=spare), pulled
            by_inward[k] = pulled.sum(dim=0)
        return by_inward, by_outward, *by_rest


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
        """Each direction goes forward through the layers, in place of one backward pass for each."""
        *hidden, last = self.layers
        h = torch.cat([r, x], dim=1)
        slopes = []
        for layer in hidden:
            h, slope = silu_and_slope(layer(h))
            slopes.append(slope)
        first, *middle, final = (layer.get_parameter("weight") for layer in self.layers)
        inward = along(first[:, : self.dim], directions).T  # (k, width)
        outward = along(final.T, directions).T
        if torch.is_grad_enabled():
            curvature = _Curvature.apply(inward, outward, *slopes, *middle)
        else:
            tangent = inward[:, None] * slopes[0]  # (k, n, width)
            for weight, slope in zip(middle, slopes[1:], strict=True):
                tangent = (tangent @ weight.T).mul_(slope)
            curvature = torch.bmm(tangent, outward[:, :, None])[:, :, 0].T
        return Terms(0.5 * along(last(h), directions) ** 2 + curvature)
