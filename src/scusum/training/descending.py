"""Takes the steps of a network's `Descent` in Lightning: those of its start, or of a trial of it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule
from lightning.pytorch.callbacks import DeviceStatsMonitor, LambdaCallback, LearningRateMonitor
from lightning.pytorch.loggers import Logger
from torch import Tensor

from scusum.scores.model import Model
from scusum.scores.networks.base import ScoreNetwork
from scusum.scores.networks.descent import Descent
from scusum.training import checkpoints
from scusum.training.batches import Batches
from scusum.training.devices import first_device
from scusum.training.recipe import Recipe
from scusum.training.trainer import build_trainer, quiet_lightning, run_trainer

_EPOCH_STEPS = 1_000  # between validations and checkpoints: a few seconds
_VALIDATION_PAIRS = 4_096
_OBSERVERS = (Callback, DeviceStatsMonitor, LambdaCallback, LearningRateMonitor)


@dataclass(frozen=True)
class Audience:
    """What follows the steps of a start.

    Attributes:
        callbacks: The user's. Lightning's own, which stop, save or change the objective's run, sit the start out.
        loggers: They get `start/train_loss` and `start/held_out_loss`, against the step.
        name: Of the regime, which prefixes those.
        folder: For last.ckpt.
        resume: A last.ckpt of this training, from its start or from later.
    """

    callbacks: Sequence[Callback] = ()
    loggers: Sequence[Logger] = ()
    name: str = ""
    folder: Path | None = None
    resume: Path | None = None

    @property
    def comes_later(self) -> bool:
        """Whether the run resumes after its start, whose weights the checkpoint then replaces."""
        return self.resume is not None and not checkpoints.is_of_start(self.resume)


class DescentModule(LightningModule):
    """Minimises the loss of a `Descent`. Its `val_loss` is the surrogate loss, as that of `ScoreModule` is.

    Args:
        descent: Holds the networks and their pairs.
        seed: Of the batches.
        export: Makes the first regime's model from its network.
        prefix: Of the names that the loggers get.
    """

    def __init__(
        self, descent: Descent, seed: int, export: Callable[[ScoreNetwork], Model] | None, prefix: str
    ) -> None:
        super().__init__()
        self.descent, self._seed, self._export, self._prefix = descent, seed, export, prefix
        self.epochs = math.ceil(descent.steps / _EPOCH_STEPS)
        self._epoch_steps = descent.steps // self.epochs
        self._losses: list[float] = []
        self.logs_steps = False  # which costs a tenth of a step

    def to_model(self, best: bool = False) -> Model:
        """The first regime's model as it is now."""
        assert self._export is not None
        return self._export(self.descent.networks()[0])

    @property
    def network(self) -> ScoreNetwork:
        """The first regime's, which takes the steps."""
        return self.descent.members[0]

    averaged = network  # a start keeps no average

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
        generator = torch.Generator().manual_seed(hash((self._seed, self.current_epoch)) % 2**63)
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

    def _tell_loggers(self, name: str, value: float) -> None:
        for logger in self.loggers:
            logger.log_metrics({f"{self._prefix}start/{name}": value}, self.global_step)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(self.to_model().to_dict())
        checkpoint[checkpoints.OF_START] = True
        if len(self.descent.members) > 1:
            checkpoint[checkpoints.REGIMES] = {}


def descend(
    descent: Descent,
    recipe: Recipe,
    audience: Audience | None = None,
    export: Callable[[ScoreNetwork], Model] | None = None,
) -> list[ScoreNetwork]:
    """Each regime's network after the descent, which runs on the first device of `recipe.trainer`.

    Args:
        descent: What to minimise.
        recipe: Gives the device and the seed.
        audience: None for a trial, whose network is not kept.
        export: Makes the first regime's model from its network, for the audience.
    """
    audience = audience or Audience()
    module = DescentModule(descent, recipe.seed, export, f"{audience.name}/" if audience.name else "")
    callbacks = [one for one in audience.callbacks if _observes(one)]
    module.logs_steps = bool(callbacks or audience.loggers)
    settings = first_device(recipe.trainer) | {
        "max_epochs": module.epochs,
        "limit_val_batches": float(module.logs_steps),
        "log_every_n_steps": recipe.trainer.get("log_every_n_steps", 50),
    }
    if audience.folder is not None:
        callbacks.append(checkpoints.last_checkpoint(audience.folder))
    with (
        quiet_lightning(),
        torch.random.fork_rng(devices=[]),
        torch.inference_mode(False),
        torch.enable_grad(),
    ):
        trainer = build_trainer(settings, callbacks, audience.loggers, audience.folder)
        run_trainer(trainer, module, None, audience.resume)
    return descent.result()


def _observes(callback: Callback) -> bool:
    """Whether it is the user's own, or one of Lightning's that only look on."""
    return all(
        kind in _OBSERVERS for kind in type(callback).__mro__ if kind.__module__.startswith("lightning.")
    )
