"""The gradient steps that a network asks for before its objective's, or to show what it can do.

A descent says what to minimise. `scusum.training.descending` takes the steps, in a LightningModule.
"""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from scusum.scores.networks.base import Sample, ScoreNetwork

_MAX_PASSES = 40  # over the pairs, which shortens a descent on short data


class Descent(nn.Module):
    """Adam on the surrogate loss, with a rate that rises and then falls. The regimes take turns at the steps.

    Args:
        members: A started network for each regime. The descent works on float32 copies, which share their trunk.
        training: The pairs of each regime.
        validation: Likewise.
        steps: The most that it may take.
    """

    members: Any
    batch_size = 256
    peak_rate = 0.01
    max_gradient = 5.0  # a far-off pair must not throw the weights

    def __init__(
        self,
        members: Sequence[ScoreNetwork],
        training: Sequence[Sample],
        validation: Sequence[Sample],
        steps: int,
    ) -> None:
        super().__init__()
        copies: Any = copy.deepcopy(nn.ModuleList(members)).float()
        self.members = copies
        for member in self.members[1:]:
            member.share_trunk(self.members[0])
        generator = torch.Generator().manual_seed(0)
        self.training_pairs, self.validation_pairs = (
            [
                one.smooth(sample.to(one.step), generator)
                for one, sample in zip(self.members, samples, strict=True)
            ]
            for samples in (training, validation)
        )
        self.pairs = sum(len(sample.y) for sample in training)
        self.steps = max(min(steps, _MAX_PASSES * self.pairs // self.batch_size), 1)

    def rate(self, done: float) -> float:
        """The learning rate, once this share of the steps is done."""
        return self.peak_rate * min(done / 0.1, (1 - done) / 0.9)

    def loss(self, regime: int, y: Tensor, x: Tensor) -> Tensor:
        """For a batch of one regime's smoothed pairs."""
        member = self.members[regime]
        return member.surrogate(member.whiten(y, x), x)

    def penalise(self, regime: int, done: float) -> None:
        """Add the gradient of any penalty to that of `loss`, which has been clipped."""

    def networks(self) -> list[ScoreNetwork]:
        """A copy of each regime's network as it is now, on the processor."""
        return list(copy.deepcopy(self.members).cpu())

    def result(self) -> list[ScoreNetwork]:
        """The networks after the last step."""
        return self.networks()
