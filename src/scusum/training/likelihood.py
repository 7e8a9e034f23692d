"""The start of a gated mixture, by penalised likelihood.

A mixture has no closed form to start from, and score matching cannot make one: it is blind to the weights of
the modes, and fails to split them.
"""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor

from scusum.scores.networks.base import Sample
from scusum.scores.networks.gated_mixture import MixtureScore
from scusum.training.pooling import pool_heads

TRIAL_STEPS = 1_200  # show whether the network gains, in the time of ten epochs of the additive one
FULL_STEPS = 10_000  # about half a minute; after 3,000 the error on our hardest kernels is still falling
_MAX_PASSES = 40  # over the pairs, which shortens the start on short data
_BATCH = 256
_RATE = 0.01  # at its peak, after a tenth of the steps
_MAX_GRADIENT = 5.0  # a far-off pair must not throw the weights
# The lasso on the weights, over √pairs. Laws are sparse, and without it the error was twice as large.
_SPARSITY = 0.12
_SAMENESS = 2.0  # the lasso on the differences between regimes, in units of that on the weights
_QUADRATURE = 81, 5.0  # points and reach, enough for the gradient of the noise's normalising constant


def fit_likelihood(
    network: MixtureScore, training: Sequence[Sample], validation: Sequence[Sample], steps: int
) -> list[MixtureScore]:
    """A fitted float64 copy of a started network for each regime's pairs. All have the same trunk."""
    members = [network.float(), *(copy.deepcopy(network) for _ in training[1:])]
    for member in members:
        member.trunk = network.trunk
        member.chooser.requires_grad_(True)
    training, validation = (
        [network.smooth(Sample(y.float(), x.float()), torch.default_generator) for y, x in samples]
        for samples in (training, validation)
    )
    pairs = sum(len(sample.y) for sample in training)
    with torch.enable_grad():
        _descend(members, training, min(steps, _MAX_PASSES * pairs // _BATCH), _SPARSITY / pairs**0.5)
    for member, sample in zip(members, training, strict=True):
        member.chooser.requires_grad_(False)
        member.zero_grad()
        member.centre_scales(sample.thinned(4096))
    if len(members) > 1:
        pool_heads(members, training, validation)
    return [member.double() for member in members]


def _descend(members: list[MixtureScore], training: Sequence[Sample], steps: int, sparsity: float) -> None:
    # The noise that is left need not be correlated as the linear fit's residual was, so the whitener moves too.
    whitener, live = members[0].whitener, members[0].live
    turns = [torch.zeros_like(whitener, requires_grad=True) for _ in members]

    def turned(turn: Tensor) -> Tensor:
        return torch.addmm(whitener, whitener, turn * live * live[:, None])

    parameters = [*torch.nn.ModuleList(members).parameters(), *turns]
    optimizer = torch.optim.Adam(parameters, fused=True)
    for step in range(steps):
        done, regime = (step + 1) / (steps + 1), step % len(members)
        optimizer.param_groups[0]["lr"] = _RATE * min(done / 0.1, (1 - done) / 0.9)
        member, rows = members[regime], torch.randint(len(training[regime].y), (_BATCH,))
        y, x = (part[rows] for part in training[regime])
        member.whitener = turned(turns[regime])
        likelihood = member.unnormalised(member.whiten(y, x), x, member.head(member.features(x))).mean()
        likelihood += member.noise_constants(*_QUADRATURE).sum() + torch.linalg.slogdet(member.whitener)[1]
        optimizer.zero_grad()
        (-likelihood).backward()
        torch.nn.utils.clip_grad_norm_(parameters, _MAX_GRADIENT, foreach=True)
        # The lasso comes in gradually. At once, it would kill the trunk before the head had learned to use it.
        strength = sparsity * min(max(3 * done - 0.6, 0), 1)
        for layer in (*member.trunk, member.head):
            weight = layer.get_parameter("weight")
            assert weight.grad is not None
            weight.grad.add_(weight.detach().sign(), alpha=strength)
        if len(members) > 1:
            _draw_together(members, member, sparsity)
        optimizer.step()
    for member, turn in zip(members, turns, strict=True):
        member.whitener = turned(turn.detach())


@torch.no_grad()
def _draw_together(members: list[MixtureScore], member: MixtureScore, strength: float) -> None:
    """Add the gradient of a lasso on how a head differs from the others, so that they keep in step."""
    weight = member.head.weight
    assert weight.grad is not None
    others = torch.stack([one.head.weight for one in members if one is not member]).mean(dim=0)
    weight.grad.add_((weight - others).sign_(), alpha=_SAMENESS * strength)
