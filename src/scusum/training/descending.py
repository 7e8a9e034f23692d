"""The LightningModule that takes the steps of a network's `Descent`: those of a trial of it, or of its start."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from scusum.scores.model import Model
from scusum.scores.networks.base import ScoreNetwork
from scusum.scores.networks.descent import Descent
from scusum.training import checkpoints
from scusum.training.batches import Batches
from scusum.training.history import History
from scusum.training.models import Export
from scusum.training.recipe import Recipe

_EPOCH_STEPS = 1_000  # between validations and checkpoints: a few seconds
_VALIDATION_PAIRS = 4_096


class DescentModule(LightningModule):
    """Minimises the loss of a `Descent`. To a callback it looks like a `ScoreModule` of the first regime.

    Args:
        descent: Holds the networks and their pairs.
        recipe: Its seed decides the batches.
        export: Gives what makes the first regime's model from its network.
        stage: The name of this run, which prefixes what the loggers get.
    """

    def __init__(self, descent: Descent, recipe: Recipe, export: Callable[[], Export], stage: str) -> None:
        super().__init__()
        self.descent, self.recipe, self._export, self.stage = descent, recipe, export, stage
        self.hparams.update(recipe.to_dict())
        self.history = History([], math.inf)
        self.saved: dict[str, Any] = {}  # goes into each checkpoint
        self.epochs = math.ceil(descent.steps / _EPOCH_STEPS)
        self._epoch_steps = descent.steps // self.epochs
        self._losses: list[float] = []
        self.logs_steps = False  # which costs a tenth of a step

    def to_model(self, best: bool = False) -> Model:
        """The first regime's model as it is now."""
        return self._export()(self.descent.networks()[0])

    @property
    def network(self) -> ScoreNetwork:
        """The first regime's, which takes the steps."""
        return self.descent.members[0]

    averaged = network  # a descent keeps no average

    def forward(self, y: Any, x: Any) -> Tensor:
        """The first regime's score in the data's units, for a callback that looks at it."""
        y, x = (torch.as_tensor(part).detach().cpu() for part in (y, x))
        return torch.from_numpy(self.to_model().score(y, x))

    def train_dataloader(self) -> Batches:
        return Batches(self._epoch, self._epoch_steps)

    def val_dataloader(self) -> Batches:
        held = [sample.thinned(_VALIDATION_PAIRS) for sample in self.descent.validation_pairs]
        return Batches(lambda: iter(held), len(held))

    def _epoch(self) -> Iterator[tuple[Tensor, Tensor]]:
        """It depends on the seed and the epoch alone, so resuming is exact."""
        generator = torch.Generator().manual_seed(hash((self.recipe.seed, self.current_epoch)) % 2**63)
        samples = [sample.to(self.network.step) for sample in self.descent.training_pairs]
        for index in range(self._epoch_steps):
            y, x = samples[self._regime(index)]
            rows = torch.randint(len(y), (self.descent.batch_size,), generator=generator)
            yield y[rows], x[rows]

    def _regime(self, index: int) -> int:
        return index % len(self.descent.members)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch[0].to(device), batch[1].to(device)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        self._logged_every = max(getattr(self.trainer, "log_every_n_steps", 1), 1)
        self._weights = [one for one in self.descent.parameters() if one.requires_grad]
        return torch.optim.Adam(self._weights, self.descent.peak_rate, fused=True)

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        self._stepping = self._regime(index)
        loss = self.descent.loss(self._stepping, *batch)
        if self.logs_steps:
            self.log("train_loss", loss, logger=False)
            if (self.global_step + 1) % self._logged_every == 0:
                self._tell_loggers("train_loss", float(loss.detach()))
        return loss

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        done = (self.global_step + 1) / (self.epochs * self._epoch_steps + 1)
        optimizer.param_groups[0]["lr"] = self.descent.rate(done)
        torch.nn.utils.clip_grad_norm_(self._weights, self.descent.max_gradient, foreach=True)
        self.descent.penalise(self._stepping, done)

    def on_validation_epoch_start(self) -> None:
        self._validated, self._losses = self.descent.networks(), []

    def validation_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        network, (y, x) = self._validated[index], (part.cpu() for part in batch)
        self._losses.append(float(network.hyvarinen(network.whiten(y, x), x).mean()))

    def on_validation_epoch_end(self) -> None:
        loss = sum(self._losses) / len(self._losses)
        self.log("val_loss", loss, logger=False)
        self._tell_loggers("held_out_loss", loss)
        self.history.rows.append({"epoch": self.current_epoch + 1, "val_loss": loss})

    def _tell_loggers(self, name: str, value: float) -> None:
        for logger in self.loggers:
            logger.log_metrics({f"{self.stage}/{name}": value}, self.global_step)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(self.to_model().to_dict())
        checkpoint[checkpoints.STAGE] = self.saved
