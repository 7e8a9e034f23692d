"""Sliced score matching, in its variance-reduced form: an unbiased estimate of the surrogate loss (15)."""

import torch
from torch import Tensor

from scusum.errors import require_whole
from scusum.scores.adapters import pull_back
from scusum.scores.networks.base import ScoreNetwork


@torch.enable_grad()
def loss(network: ScoreNetwork, r: Tensor, x: Tensor, slices: int) -> Tensor:
    """E[½‖ψ‖² + vᵀ(∂ψ/∂r)v], over `slices` random sign vectors v for each pair."""
    slices = require_whole("objective.slices", slices, 1)
    r = r.detach().requires_grad_()
    psi = network.field(r, x)
    total = 0.5 * psi**2
    for _ in range(slices):
        v = torch.randint_like(r, 2) * 2 - 1
        total = total + pull_back(psi, r, v, differentiable=True) * v / slices
    return total.sum(dim=1).mean()
