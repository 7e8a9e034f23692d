"""A quick look at whether the coordinates of a model's noise depend on each other.

It only proposes. Whether the energy network is taken is decided by a trial of it, on held-out pairs.
"""

import math

import torch
from torch import Tensor

from scusum.data.trajectory import Array
from scusum.scores.aligned import AlignedModel
from scusum.scores.model import Model
from scusum.scores.networks.whitened import inverse_root

MAX_CHANNELS = 40  # the work grows with the fourth power
_PAIRS = 20_000
_CHANCE = 3  # standard errors that are taken off the promise


def promise(model: Model, y: Array, x: Array, channels: Array) -> float:
    """The gain in nats a pair that the cross-cumulants of the innovations suggest.

    Near a Gaussian, the gain is ‖K₃‖²/12 + ‖K₄‖²/48, with Kₙ the tensor of cumulants of order n. The other networks
    know two laws: independent coordinates of any shape, and bursts that strike all at once. Each is transformed to a
    Gaussian in turn, and the smaller remainder is the promise.

    Args:
        model: A finished model.
        y: (n, d) frames in the data's units.
        x: The frames before each.
        channels: (d,), true for those to look at.
    """
    if not 2 <= channels.sum() <= MAX_CHANNELS:
        return 0.0
    every = -(-len(y) // _PAIRS)
    aligned = AlignedModel(model, range(y.shape[1]))
    found = aligned.evaluate(model.network.innovation, y[::every], x[::every])
    u = torch.from_numpy(found[:, channels[model.inputs.watched]])
    independent = _gain(torch.special.ndtri((_ranks(u) + 0.5) / len(u)))
    u = _whitened(u)
    sizes = u.norm(dim=1, keepdim=True).clamp(min=1e-30)
    if sizes.square().var() <= 2 * u.shape[1]:  # no bursts, as that is a Gaussian's
        return independent
    normal = torch.randn(u.shape, generator=torch.Generator().manual_seed(0)).norm(dim=1).sort().values
    return min(independent, _gain(u / sizes * normal[_ranks(sizes)]))


def _ranks(values: Tensor) -> Tensor:
    return values.argsort(dim=0).argsort(dim=0)


def _whitened(u: Tensor) -> Tensor:
    centred = (u - u.mean(dim=0)).double()
    return centred @ inverse_root(centred.T @ centred / len(u) + 1e-9 * torch.eye(u.shape[1]))


def _gain(u: Tensor) -> float:
    """Each square is a product of estimates from the two halves of the data, so that chance adds nothing."""
    (third, fourth), (later_third, later_fourth) = map(_cumulants, u.chunk(2))
    error = math.sqrt(math.comb(u.shape[1] + 2, 3) + math.comb(u.shape[1] + 3, 4)) / len(u)
    return float((third * later_third).sum() / 12 + (fourth * later_fourth).sum() / 48) - _CHANCE * error


def _cumulants(u: Tensor) -> tuple[Tensor, Tensor]:
    """K₃ and K₄ of whitened u, as matrices with the tensors' norms."""
    u = _whitened(u).float()
    i, j = torch.triu_indices(u.shape[1], u.shape[1])
    products = u[:, i] * u[:, j] * torch.where(i == j, 1.0, 2**0.5)
    products -= products.mean(dim=0)
    return products.T @ u / len(u), products.T @ products / len(u) - 2 * torch.eye(len(i))
