"""A learned score against the true one."""

import torch

from scusum.data.pairs import windows
from scusum.kernels import kernel_pair
from scusum.kernels.sampling import simulated
from scusum.scores.model import Model
from scusum.training.metrics import ScoreError

_ERROR_VALUES = 500_000  # score coordinates, which give VarScale to about 0.2%


def score_error(model: Model, kernel: str, regime: str, seed: int) -> dict[str, float]:
    """MSE, VarScale and RelError of the paper's Table I, on frames that took no part in training or validation."""
    truth = kernel_pair(kernel)[regime == "post"]
    order = max(model.order, truth.order)
    frames = simulated(kernel, regime, _ERROR_VALUES // truth.dim + order, seed, "score error").frames
    y, x = windows(frames, order)
    learned = model.score(y, x[:, -model.order * truth.dim :])
    exact = truth.score(y, x[:, -truth.order * truth.dim :])
    metric = ScoreError()
    metric.update(torch.from_numpy(learned), torch.from_numpy(exact))
    return {name: float(value) for name, value in metric.compute().items()}
