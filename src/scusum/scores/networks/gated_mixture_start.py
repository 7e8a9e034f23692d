"""The start of a gated mixture, by penalised likelihood.

A mixture has no closed form to start from, and score matching cannot make one: it is blind to the weights of
the modes, and fails to split them.
"""

from typing import Any

import torch
from torch import Tensor, nn

from scusum.scores.networks.base import ScoreNetwork
from scusum.scores.networks.descent import Descent

# The lasso on the weights, over √pairs. Laws are sparse, and without it the error was twice as large.
_SPARSITY = 0.12
_SAMENESS = 2.0  # the lasso on the differences between regimes, in units of that on the weights
_QUADRATURE = 81, 5.0  # points and reach, enough for the gradient of the noise's normalising constant


class LikelihoodDescent(Descent):
    """Minimises −log p(y|x) of `MixtureScore`s, with a lasso on their weights and on their differences."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # The noise that is left need not be correlated as the linear fit's residual was, so the whitener moves too.
        self.turns = nn.ParameterList(torch.zeros_like(member.whitener) for member in self.members)
        for member in self.members:
            member.chooser.requires_grad_(True)

    def _whitener(self, regime: int) -> Tensor:
        whitener, live = self.members[regime].whitener, self.members[regime].live
        return torch.addmm(whitener, whitener, self.turns[regime] * live * live[:, None])

    def loss(self, regime: int, y: Tensor, x: Tensor) -> Tensor:
        member, whitener = self.members[regime], self._whitener(regime)
        buffers = member._buffers
        fixed, buffers["whitener"] = buffers["whitener"], whitener
        likelihood = member.unnormalised(member.whiten(y, x), x, member.head(member.features(x))).mean()
        buffers["whitener"] = fixed
        return -(likelihood + member.noise_constants(*_QUADRATURE).sum() + torch.linalg.slogdet(whitener)[1])

    @torch.no_grad()
    def penalise(self, regime: int, done: float) -> None:
        member, sparsity = self.members[regime], _SPARSITY / self.pairs**0.5
        # The lasso comes in gradually. At once, it would kill the trunk before the head had learned to use it.
        strength = sparsity * min(max(3 * done - 0.6, 0), 1)
        for layer in (*member.trunk, member.head):
            layer.weight.grad.add_(layer.weight.sign(), alpha=strength)
        if others := [one.head.weight for one in self.members if one is not member]:
            departure = member.head.weight - torch.stack(others).mean(dim=0)
            member.head.weight.grad.add_(departure.sign_(), alpha=_SAMENESS * sparsity)

    @torch.no_grad()
    def networks(self) -> list[ScoreNetwork]:
        members: list[Any] = super().networks()
        for regime, (member, sample) in enumerate(zip(members, self.training_pairs, strict=True)):
            member.whitener = self._whitener(regime).cpu()
            member.chooser.requires_grad_(False)
            member.centre_scales(sample.thinned(4096))
        return members

    def result(self) -> list[ScoreNetwork]:
        members = self.networks()
        members[0].pool(members, self.training_pairs, self.validation_pairs)
        return members
