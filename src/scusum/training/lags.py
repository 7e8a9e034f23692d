"""A quick search for the earlier frames that could explain what a model leaves unexplained.

It only proposes. Whether a lag is taken is decided by fitting with it, on held-out pairs.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from scusum.data.trajectory import Array
from scusum.scores.aligned import AlignedModel
from scusum.scores.model import Model

_CLIP = 3.0  # deviations; bounded values have the correlations of Gaussians, whatever their tails
_CHANCE = (
    4.0  # added to 2·log(count), the largest z² of so many by chance, so that one search in ten finds any
)
_PRODUCT_PAIRS = 10_000  # find a product that explains 0.3% of a channel's noise
_MAX_PRODUCT_WORK = 3e10  # multiplications, about a second; wider data shows its products in the noise's size


class Clues(NamedTuple):
    """The gain in nats a pair that correlations suggest. Lag k has index k − 1."""

    single: Array  # (reach,): from the values of one frame
    joint: Array  # (reach, reach), symmetric: from products of the values of two frames, or of one

    def strongest(self, known: Collection[int], refused: Collection[int]) -> tuple[float, tuple[int, ...]]:
        """The one or two new lags that promise most beside those `known`, after the gain that they promise."""
        lags, used = np.arange(1, len(self.single) + 1), np.array(list(known)) - 1
        new = ~np.isin(lags, [*known, *refused])
        alone = self.single + self.joint[:, used].sum(axis=1) + self.joint.diagonal()
        gains = np.where(np.eye(len(lags), dtype=bool), alone, self.joint) * new * new[:, None]
        best = np.unravel_index(gains.argmax(), gains.shape)
        return float(gains[best]), tuple(sorted({int(lags[at]) for at in best}))


def clues(model: Model, y: Array, x: Array) -> Clues:
    """Correlate a model's innovations, and their sizes, with a window of earlier frames.

    Args:
        model: A finished model.
        y: (n, d) frames in the data's units.
        x: (n, reach·d), the frames before each, oldest first.
    """
    (n, d), moving = y.shape, ~model.profile.constant
    network = model.network
    innovations = AlignedModel(model, range(d)).evaluate(network.innovation, y, x)
    u = _standardised(torch.from_numpy(innovations[:, moving[model.inputs.watched]])).clamp(-_CLIP, _CLIP)
    targets = _standardised(torch.cat([u, u.abs()], dim=1))
    frames = torch.from_numpy(x).reshape(n, -1, d).flip(1)[:, :, moving]
    reach, past = frames.shape[1], _standardised(frames.flatten(1))
    used = past.view(n, reach, -1)[:, np.array(model.lags) - 1].flatten(1)

    correlations = [_partial_correlations(past, used, targets)]
    past, targets = past.float().clamp_(-_CLIP, _CLIP), targets.float()
    for curve in (torch.abs, lambda z: torch.cos(2 * z), lambda z: torch.sin(2 * z)):
        correlations.append(_standardised(curve(past)).T @ targets / n)
    single = _gains(torch.cat(correlations, dim=1), n).reshape(reach, -1).sum(dim=1)

    every, joint = -(-n // _PRODUCT_PAIRS), torch.zeros(reach, reach)
    past, targets = _standardised(past[::every]), targets[::every, : u.shape[1]]
    if past.numel() * past.shape[1] * u.shape[1] <= _MAX_PRODUCT_WORK:
        sizes = (past.square().T @ past.square() / len(past)).clamp(min=1e-12).sqrt()
        products = torch.stack(
            [(past * target[:, None]).T @ past / len(past) / sizes for target in targets.T]
        )
        joint = (
            _gains(products, len(past))
            .sum(dim=0)
            .reshape(reach, -1, reach, past.shape[1] // reach)
            .sum(dim=(1, 3))
        )
    return Clues(single.double().numpy(), joint.double().numpy())


def _standardised(values: Tensor) -> Tensor:
    centred = values - values.mean(dim=0)
    return centred.div_(centred.square().mean(dim=0).sqrt().clamp(min=1e-30))


def _partial_correlations(values: Tensor, used: Tensor, targets: Tensor) -> Tensor:
    """With what `used` explains taken out of the values. In a smooth stream that is nearly all of them."""
    n, ridge = len(used), 1e-9 * torch.eye(used.shape[1], dtype=used.dtype)
    cross = used.T @ values / n
    slopes = torch.linalg.solve(used.T @ used / n + ridge, cross)
    left = (1 - (slopes * cross).sum(dim=0)).clamp(min=1e-6).sqrt()
    return ((values.T @ targets - slopes.T @ (used.T @ targets)) / n / left[:, None]).float()


def _gains(correlations: Tensor, pairs: int) -> Tensor:
    """Half of each squared correlation, less what chance would give."""
    chance = (2 * np.log(correlations.numel()) + _CHANCE) / pairs
    return (correlations.square() - chance).clamp(min=0) / 2
