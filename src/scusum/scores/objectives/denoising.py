"""Conditional denoising score matching: noise goes on y, and x stays clean."""

import torch
from torch import Tensor

from scusum.errors import require_positive
from scusum.scores.networks.base import ScoreNetwork


def loss(network: ScoreNetwork, r: Tensor, x: Tensor, noise: float) -> Tensor:
    """E[½‖ψ(r + σε, x) + ε/σ‖²] less its constant, with σ = `noise` step deviations.

    Each ε is used with both signs, which cancels the part of the variance that grows as 1/σ².
    """
    sigma = require_positive("objective.noise", noise) * network.step
    epsilon = torch.randn_like(r)
    epsilon = torch.cat([epsilon, -epsilon])
    psi = network.field(r.repeat(2, 1) + sigma * epsilon, x.repeat(2, 1))
    return (0.5 * psi**2 + psi * epsilon / sigma).sum(dim=1).mean()
