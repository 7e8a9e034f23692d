"""The loss of a network on batches that take no gradient step."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from scusum.data.trajectory import Trajectory
from scusum.kernels.base import Kernel
from scusum.scores.model import Model
from scusum.scores.networks.base import Sample, ScoreNetwork
from scusum.training.datamodule import PairsDataModule
from scusum.training.metrics import HyvarinenLoss, ScoreError


def scaled(y: Tensor, x: Tensor, model: Model, like: Tensor) -> Sample:
    """Pairs in the data's units as the model's network takes them, with the type and device of `like`."""
    frames, past = (part.detach().flatten(1).cpu().double().numpy() for part in (y, x))
    return model.gather.sample(frames, past, like.dtype, like.device)


class Scorer(nn.Module):
    """Sums up the surrogate loss E[½‖ψ‖² + div ψ] in a network's own coordinates, and its error if that is known.

    Whatever objective trained the network, this is `val_loss` and `test_loss`. Pairs get the network's smoothing
    noise, the same at every pass, so that the losses of two epochs differ by the weights alone.
    """

    def __init__(self, seed: int) -> None:
        super().__init__()
        self.loss, self.error = HyvarinenLoss(), ScoreError()
        self._seed, self._batches = seed, 0

    def reset(self) -> None:
        """Begin a pass."""
        self.loss.reset()
        self.error.reset()
        self._batches = 0

    # `Trainer.validate` runs in inference mode, where a divergence by autograd would fail or be zero.
    @torch.inference_mode(False)
    @torch.no_grad()
    def update(
        self, network: ScoreNetwork, model: Model, y: Tensor, x: Tensor, kernel: Kernel | None = None
    ) -> None:
        """Add a batch in the data's units: y is (n, d) and x is (n, order·d). `network` is `model`'s kind."""
        clean = scaled(y, x, model, network.step)
        noisy = network.smooth(clean, torch.Generator().manual_seed(self._seed + self._batches))
        self._batches += 1
        for part_y, part_x in zip(*(part.split(4 * network.scoring_rows) for part in noisy), strict=True):
            self.loss.update(network.hyvarinen(network.whiten(part_y, part_x), part_x))
        if kernel is not None and kernel.order <= model.order:
            past = x[:, -kernel.order * kernel.dim :]
            truth = torch.from_numpy(kernel.score(y.cpu().numpy(), past.cpu().numpy())).to(clean.y.device)
            scale = torch.from_numpy(model.gather.scale[-network.dim :]).to(truth)
            self.error.update(network(*clean) / scale, truth[:, model.inputs.watched])

    def compute(self, loss_name: str) -> dict[str, float]:
        """The figures of the pass, over all processes."""
        errors = self.error.compute() if self.error.update_called else {}
        return {name: float(value) for name, value in {loss_name: self.loss.compute(), **errors}.items()}


def loss_on(
    model: Model, trajectories: Sequence[Trajectory], kernel: Kernel | None = None
) -> dict[str, float]:
    """What `Trainer.test` gives for a model on some recordings, without a Trainer.

    Returns:
        "test_loss", "pairs", and with a kernel "mse", "var_scale" and "rel_error".
    """
    data, scorer = PairsDataModule(test=list(trajectories)), Scorer(seed_of(model))
    data.conform_to(model)
    for y, x in data.test_dataloader():
        scorer.update(model.network, model, y, x, kernel)
    return scorer.compute("test_loss") | {"pairs": int(scorer.loss.count)}


def seed_of(model: Model) -> int:
    """The seed that a model was trained with."""
    return int(model.provenance.get("recipe", {}).get("seed", 0))
