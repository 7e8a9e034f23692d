"""Deep in x and two layers in y, so that the exact divergence costs one more matrix product."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from scusum.scores.networks.base import Terms, along
from scusum.scores.networks.mlp import silu_and_slope
from scusum.scores.networks.whitened import WhitenedNetwork

_REACH = 5  # deviations of x; beyond them only the linear part goes on
_MAX_LOG_PRECISION = 4  # the noise at any x stays within 7 times the usual, either way


def context_network(inputs: int, width: int, depth: int, outputs: int) -> nn.Sequential:
    """A SiLU perceptron whose output starts at zero."""
    layers: list[nn.Module] = []
    for pair in pairwise([inputs, *[width] * depth]):
        layers += [nn.Linear(*pair), nn.SiLU()]
    return nn.Sequential(*layers, zeroed(nn.Linear(width, outputs)))


def zeroed(layer: nn.Linear) -> nn.Linear:
    """The layer, with its weights and its bias set to zero."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer


class TwoLayerScore(WhitenedNetwork):
    """With c₁, c₂, m and p from a context network on x:

    z₁ = W₁(r − m) + c₁      z₂ = W₂ σ(z₁) + c₂      ψ = −p ⊙ (r − m) + W₃ σ(z₂)
    tr(G ∂ψ/∂r) = −Σ pᵢGᵢᵢ + σ′(z₂)ᵀ [W₂ ⊙ (W₁GW₃)ᵀ] σ′(z₁)
    """

    def __init__(self, dim: int, order: int, shape: tuple[int, ...] | None, width: int, depth: int) -> None:
        super().__init__(dim, order, shape)
        self.sizes = [dim, dim, width, width]
        self.context = context_network(order * dim, width, depth, sum(self.sizes))
        self.first = nn.Linear(dim, width)
        self.second = nn.Linear(width, width)
        self.third = zeroed(nn.Linear(width, dim, bias=False))

    def _pass(self, r: Tensor, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        m, log_p, c1, c2 = self.context(x.clamp(-_REACH, _REACH) * self.live_inputs).split(self.sizes, 1)
        centred, p = (
            r - m * self.live,
            (_MAX_LOG_PRECISION * torch.tanh(log_p / _MAX_LOG_PRECISION) * self.live).exp(),
        )
        h1, slope1 = silu_and_slope(self.first(centred * self.live) + c1)
        h2, slope2 = silu_and_slope(self.second(h1) + c2)
        return self.third(h2) * self.live - p * centred, p, slope1, slope2

    def _ends(self, directions: Tensor | None) -> tuple[Tensor, Tensor]:
        inward, outward = self.first.weight * self.live, self.third.weight.T * self.live
        return along(inward, directions), along(outward, directions)

    def field(self, r: Tensor, x: Tensor) -> Tensor:
        return self._pass(r, x)[0]

    def _unbent(self, psi: Tensor, p: Tensor, directions: Tensor | None) -> Tensor:
        return 0.5 * along(psi, directions) ** 2 - along(p, None if directions is None else directions**2)

    def hyvarinen(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Tensor:
        psi, p, slope1, slope2 = self._pass(r, x)
        inward, outward = self._ends(directions)
        bracket = self.second.weight * (outward @ inward.T)
        return self._unbent(psi, p, directions).sum(dim=1) + ((slope2 @ bracket) * slope1).sum(dim=1)

    def terms(self, r: Tensor, x: Tensor, directions: Tensor | None = None) -> Terms:
        psi, p, slope1, slope2 = self._pass(r, x)
        inward, outward = self._ends(directions)
        bends = [
            ((slope1 * into) @ self.second.weight.T * slope2) @ out
            for into, out in zip(inward.T, outward.T, strict=True)
        ]
        return Terms(self._unbent(psi, p, directions) + torch.stack(bends, dim=1))
