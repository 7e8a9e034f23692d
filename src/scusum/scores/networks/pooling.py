"""Regimes that share a trunk, and differ only as far as held-out data bears out.

An increment is a small difference of two large functions. Two networks trained apart can differ more by their
errors than by the change, whereas the errors of what they share cancel.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from scusum.scores.networks.base import Sample

Mixture = Any  # a `MixtureScore`, whose module imports this one

_PAIRS = 16_000  # over all regimes, to project on and to weigh by; more changes no gain by 0.05
_SWEEPS = 2  # over the gains, which hardly depend on each other, as the parts are orthogonal


@torch.no_grad()
def pool_heads(members: Sequence[Mixture], training: Sequence[Sample], validation: Sequence[Sample]) -> None:
    """Shrink each member's head towards the mean of all, in place.

    A head's departure from the mean is split into parts of growing freedom, and so of growing noise. For the
    means and for the scales, each part is multiplied by the gain in [0, 1] that the validation pairs like best.
    """
    most = _PAIRS // len(members)
    features = torch.cat([_features(members[0], sample.thinned(most).x) for sample in training]).double()
    gram = features.T @ features / len(features)
    heads = torch.stack([torch.cat([one.head.bias[:, None], one.head.weight], 1) for one in members])
    sizes = torch.tensor([len(sample.y) for sample in training]).double()
    mean = torch.einsum("r,rof->of", sizes / sizes.sum(), heads.double())
    parts = torch.stack([_parts(head - mean, mean, gram, members[0]) for head in heads]).to(heads)
    kept = heads - parts.sum(dim=1)
    held = [sample.thinned(most) for sample in validation]
    cases = [
        (one, one.whiten(*sample), sample.x, _features(one, sample.x))
        for one, sample in zip(members, held, strict=True)
    ]

    def shrunk(gains: Tensor) -> Tensor:
        return kept + (gains.repeat_interleave(len(mean) // 2, dim=1)[:, :, None] * parts).sum(dim=1)

    def likelihood(gains: Tensor) -> float:
        terms = [
            one.unnormalised(r, x, features @ head.T)
            for (one, r, x, features), head in zip(cases, shrunk(gains), strict=True)
        ]
        return float(torch.cat(terms).double().mean())

    for one, head in zip(members, shrunk(_best_gains(likelihood, parts.shape[1])), strict=True):
        one.head.bias.copy_(head[:, 0])
        one.head.weight.copy_(head[:, 1:])


def _best_gains(likelihood: Callable[[Tensor], float], parts: int) -> Tensor:
    """(parts, 2) gains. The likelihood is nearly a parabola in each, so its values at 0, ½ and 1 give the top."""
    gains = torch.full((parts, 2), 0.5)
    for gain in list(gains.view(-1)) * _SWEEPS:
        heights = []
        for value in (0.0, 0.5, 1.0):
            gain.fill_(value)
            heights.append(likelihood(gains))
        low, middle, high = heights
        bend = 2 * middle - low - high
        gain.fill_(min(max(0.5 + (high - low) / (4 * bend), 0), 1) if bend > 0 else float(high > low))
    return gains


def _features(network: Mixture, x: Tensor) -> Tensor:
    """The head's features after a column of ones."""
    return torch.cat([torch.ones_like(x[:, :1]), network.features(x)], dim=1)


def _parts(departure: Tensor, mean: Tensor, gram: Tensor, network: Mixture) -> Tensor:
    """Three heads, (3, outputs, features), that add up to the departure less its average.

    For each output, the first is a multiple of the shared output and of its own channel's past, which is what
    a change of one coefficient looks like. The second is linear in all of x, and the third is the rest.
    """
    outputs, inputs = len(mean), network.order * network.dim
    identity = torch.eye(len(gram), dtype=gram.dtype)
    own = 1 + torch.arange(outputs)[:, None] % network.dim + network.dim * torch.arange(network.order)
    constant, linear = identity[:1].expand(outputs, -1, -1), identity[: 1 + inputs].expand(outputs, -1, -1)

    def projected(*bases: Tensor) -> Tensor:
        basis = torch.cat(bases, dim=1)
        weighted = basis @ gram
        normal = weighted @ basis.mT + 1e-9 * identity[: basis.shape[1], : basis.shape[1]]
        return (torch.linalg.solve(normal, weighted @ departure[:, :, None]) * basis).sum(dim=1)

    shared = mean[:, None]
    nested = [
        projected(constant),
        projected(constant, shared, identity[own]),
        projected(linear, shared),
        departure,
    ]
    return torch.stack(nested).diff(dim=0)
