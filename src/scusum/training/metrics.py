"""The paper's measures of a learned score, as torchmetrics metrics."""

import torch
from torch import Tensor
from torchmetrics import Metric


class HyvarinenLoss(Metric):
    """The mean Hyvärinen score. Unlike `MeanMetric` it lets a NaN through, which is how divergence shows."""

    higher_is_better = False
    full_state_update = False
    total: Tensor
    count: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("total", torch.zeros((), dtype=torch.float64), dist_reduce_fx="sum")
        self.add_state("count", torch.zeros((), dtype=torch.int64), dist_reduce_fx="sum")

    def update(self, scores: Tensor) -> None:
        """Add the scores of some pairs, of any shape."""
        self.total = self.total + scores.double().sum()
        self.count = self.count + scores.numel()

    def compute(self) -> Tensor:
        return self.total / self.count


class ScoreError(Metric):
    """The paper's MSE and VarScale, as means for one coordinate, and RelError = MSE / VarScale."""

    full_state_update = False
    sums: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("sums", torch.zeros(3, dtype=torch.float64), dist_reduce_fx="sum")

    def update(self, score: Tensor, truth: Tensor) -> None:
        """Add a learned and a true score, each (n, d)."""
        truth = truth.double()
        self.sums = self.sums + torch.stack(
            [(score - truth).square().sum(), truth.square().sum(), truth.new_tensor(truth.numel())]
        )

    def compute(self) -> dict[str, Tensor]:
        error, size, count = self.sums
        return {"mse": error / count, "var_scale": size / count, "rel_error": error / size}
