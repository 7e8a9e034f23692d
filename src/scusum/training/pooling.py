"""Regimes that share a trunk, and differ only as far as held-out data bears out.

An increment is a small difference of two large functions. Two networks trained apart can differ more by their
errors than by the change, whereas the errors of what they share cancel.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from scusum.scores.networks.base import Sample
from scusum.scores.networks.gated_mixture import MixtureScore

_PAIRS = 16_000  # over all regimes, to project on and to weigh by; more changes no gain by 0.05
_GAIN_STEPS, _GAIN_RATE = 30, 0.1  # enough for a gain to reach either end from ½, and settle


def pool_heads(
    members: Sequence[MixtureScore], training: Sequence[Sample], validation: Sequence[Sample]
) -> None:
    """Shrink each member's head towards the mean of all, in place.

    A head's departure from the mean is split into parts of growing freedom, and so of growing noise. For the
    means and for the scales, each part is multiplied by the gain in [0, 1] that the validation pairs like best.
    """
    most = _PAIRS // len(members)
    with torch.no_grad():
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

    gains = torch.full((parts.shape[1], 2), 0.5, requires_grad=True)
    optimizer = torch.optim.Adam([gains], betas=(0.5, 0.9))
    for step in range(_GAIN_STEPS):
        optimizer.param_groups[0]["lr"] = _GAIN_RATE * (1 - step / _GAIN_STEPS)
        with torch.enable_grad():
            likelihoods = [
                one.unnormalised(r, x, features @ head.T)
                for (one, r, x, features), head in zip(cases, shrunk(gains), strict=True)
            ]
            (gains.grad,) = torch.autograd.grad(-torch.cat(likelihoods).mean(), gains)
        optimizer.step()
        gains.data.clamp_(0, 1)
    with torch.no_grad():
        for one, head in zip(members, shrunk(gains), strict=True):
            one.head.bias.copy_(head[:, 0])
            one.head.weight.copy_(head[:, 1:])


def _features(network: MixtureScore, x: Tensor) -> Tensor:
    """The head's features after a column of ones."""
    return torch.cat([torch.ones_like(x[:, :1]), network.features(x)], dim=1)


def _parts(departure: Tensor, mean: Tensor, gram: Tensor, network: MixtureScore) -> Tensor:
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
