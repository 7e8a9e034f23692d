"""The curves of the experts of `model=energy`: smooth, with closed forms for two derivatives.

With t = tanh(z/R), a curve φ has the slope φ′(z) = Σₖ aₖtᵏ. So φ″ = (1 − t²)/R · Σₖ k·aₖtᵏ⁻¹, and φ follows from
∫1 dz = z, ∫t dz = R·log cosh(z/R) and ∫tᵏ dz = ∫tᵏ⁻² dz − R·tᵏ⁻¹/(k − 1). The slope is bounded, so that a
Gaussian factor always decides the tails.
"""

import numpy as np
import torch
from torch import Tensor

DEGREE = 5
REACH = 2.5  # R, in deviations of z
_SPREAD = 1.3  # of the normal law of z under which the basis is orthonormal; a wider one tames the tails


def basis() -> Tensor:
    """The coefficients a of orthonormal slopes, one in each column. In these, gradient steps converge evenly."""
    z, weights = np.polynomial.hermite_e.hermegauss(64)
    powers = np.tanh(_SPREAD * z / REACH)[:, None] ** np.arange(DEGREE + 1)
    gram = powers.T * weights / weights.sum() @ powers
    return torch.from_numpy(np.linalg.inv(np.linalg.cholesky(gram)).T).float()


def derivatives(z: Tensor, a: Tensor) -> tuple[Tensor, Tensor]:
    """φ′(z) and φ″(z), for z of shape (n, J) and coefficients of shape (DEGREE + 1, J)."""
    t = torch.tanh(z / REACH)
    *lower, second, highest = a
    value, derivative = torch.addcmul(second, highest, t), highest
    for coefficient in reversed(lower):  # Horner's rule
        value, derivative = torch.addcmul(coefficient, value, t), torch.addcmul(value, derivative, t)
    return value, derivative * ((1 - t * t) / REACH)


def integrated(a: Tensor) -> Tensor:
    """The coefficients of φ itself: of z, of R·log cosh(z/R), and of t¹ … t^(DEGREE − 1)."""
    sums = torch.stack([a[k::2].sum(dim=0) for k in range(DEGREE + 1)])
    return torch.cat([sums[:2], -REACH * sums[2:] / torch.arange(1, DEGREE).to(a)[:, None]])


def values(z: Tensor, a: Tensor) -> Tensor:
    """φ(z), up to a constant, of shape (n, J)."""
    linear, logarithmic, *powers = integrated(a)
    t, total = torch.tanh(z / REACH), torch.zeros_like(z)
    for coefficient in reversed(powers):
        total = (total + coefficient) * t
    return total + linear * z + logarithmic * (z.abs() - REACH * torch.log1p(t.abs()))
