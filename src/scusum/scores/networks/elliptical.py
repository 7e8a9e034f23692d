"""A multivariate Student density, for noise whose coordinates are all large or all small together."""

import math

import torch
from torch import Tensor

_DEGREES = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 14.0, 25.0, 60.0)  # from Cauchy's law to nearly Gauss's
_ROUNDS = 20  # of the fixed-point iteration for the spread


def constant(nu: float, spread: float, d: float) -> float:
    """The logarithm of the constant that normalises `energy` in d dimensions, with ν degrees of freedom."""
    return math.lgamma((nu + d) / 2) - math.lgamma(nu / 2) - d / 2 * math.log(math.pi * spread)


def energy(squares: Tensor, nu: float, spread: float, d: float) -> Tensor:
    """−(ν + d)/2 · log(1 + ‖u‖²/spread), shared among the coordinates by their (n, d) squares."""
    total = squares.sum(dim=1, keepdim=True).clamp(min=1e-30)
    return squares * (-(nu + d) / 2 * torch.log1p(total / spread) / total)


def fit(u: Tensor) -> tuple[float, float, float]:
    """The highest mean log-likelihood of (n, d) innovations, with its ν and spread."""
    total, d = u.square().sum(dim=1, keepdim=True), u.shape[1]
    found = []
    for nu in _DEGREES:
        spread = nu * max(float(total.median()), 1e-12) / d
        for _ in range(_ROUNDS):
            share = (nu + d) / d * float((total / (spread + total)).mean())
            spread = max(spread * share ** (1 + d / nu / 2), 1e-12)  # a long step, as the plain one crawls
        found.append((float(energy(total, nu, spread, d).mean()) + constant(nu, spread, d), nu, spread))
    return max(found)
