"""The LightningModule that trains one regime's score network."""

import copy
import math
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from scusum.scores.networks.base import Sample, ScoreNetwork
from scusum.scores.objectives import build_objective
from scusum.training.datamodule import ValidationBatch
from scusum.training.metrics import HyvarinenLoss, ScoreError
from scusum.training.recipe import Recipe

_RUNAWAY = 1e4  # times the size of the untrained network's loss


class ScoreModule(LightningModule):
    """Holds the network in training, the running average that is validated, and the best average so far.

    Epoch 0 of `history` is the untrained network, which counts as a candidate. All of this is in the state
    dict, so a resumed run and the parent of spawned processes both have it.
    """

    def __init__(self, network: ScoreNetwork, recipe: Recipe, scale: Tensor, prefix: str = "") -> None:
        super().__init__()
        self.network, self.recipe, self.scale, self.prefix = network, recipe, scale, prefix
        self.averaged = copy.deepcopy(network).requires_grad_(False)
        self.best = copy.deepcopy(self.averaged)
        self.objective = build_objective(recipe.objective)
        self.training_loss, self.validation_loss, self.error = HyvarinenLoss(), HyvarinenLoss(), ScoreError()
        self.history: list[dict[str, float]] = []
        self._losses: list[Tensor] = []

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning names the running hook dozens of times a step, which needs none of Module's checks.
        if name == "_current_fx_name":
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def get_extra_state(self) -> list[dict[str, float]]:
        return self.history

    def set_extra_state(self, state: list[dict[str, float]]) -> None:
        self.history = state

    @property
    def best_row(self) -> dict[str, float]:
        return min(
            self.history, key=lambda row: row["val_loss"] if math.isfinite(row["val_loss"]) else math.inf
        )

    @property
    def diverged(self) -> bool:
        losses = [self.history[-1].get("train_loss", 0.0), self.history[-1]["val_loss"]]
        limit = _RUNAWAY * (abs(self.history[0]["val_loss"]) + float(self.network.step.pow(-2).sum()))
        return not all(abs(loss) < limit for loss in losses)

    @property
    def stalled(self) -> bool:
        patience = self.recipe.optimizer["patience"]
        return patience is not None and self.history[-1]["epoch"] - self.best_row["epoch"] >= patience

    def configure_optimizers(self) -> torch.optim.Optimizer:
        settings = self.recipe.optimizer
        # Decay would undo the closed-form start of the parameters that a network holds itself.
        own = {id(parameter) for parameter in self.network.parameters(recurse=False)}
        groups = [
            {
                "params": [p for p in self.network.parameters() if (id(p) in own) == kept],
                "weight_decay": decay,
            }
            for kept, decay in ((False, settings["weight_decay"]), (True, 0.0))
        ]
        return torch.optim.AdamW(
            [group for group in groups if group["params"]], lr=settings["lr"], fused=True
        )

    def on_train_start(self) -> None:
        self._followers, self._leaders = list(self.averaged.parameters()), list(self.network.parameters())
        if self.history and self.stalled:
            self.trainer.should_stop = True

    def on_train_epoch_start(self) -> None:
        # Lightning does not restore random state on resuming, so each epoch seeds itself.
        torch.manual_seed(hash((self.recipe.seed, self.current_epoch, self.global_rank)) % 2**63)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return (
            batch if device.type == "cpu" else super().transfer_batch_to_device(batch, device, dataloader_idx)
        )

    def training_step(self, batch: Sample, index: int) -> Tensor:
        loss = self.objective(self.network, self.network.whiten(*batch), batch.x)
        self._losses.append(loss.detach())
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        steps = self.global_step
        decay = min(self.recipe.optimizer["average"], steps / (steps + 10))
        with torch.no_grad():
            torch._foreach_lerp_(list[Tensor](self._followers), list[Tensor](self._leaders), 1 - decay)

    def validation_step(self, batch: ValidationBatch, index: int) -> None:
        y, x = batch.smoothed
        self.validation_loss.update(self.averaged.hyvarinen(self.averaged.whiten(y, x), x))
        if batch.truth is not None:
            self.error.update(self.averaged(*batch.clean) / self.scale.to(self.device), batch.truth)

    def on_validation_epoch_end(self) -> None:
        row: dict[str, float] = {"epoch": 0 if self.trainer.sanity_checking else self.current_epoch + 1}
        if self._losses:
            self.training_loss.update(torch.stack(self._losses))
            row["train_loss"] = float(self.training_loss.compute())
        row["val_loss"] = float(self.validation_loss.compute())
        if self.error.update_called:
            row |= {name: float(value) for name, value in self.error.compute().items()}
        self._losses = []
        for metric in (self.training_loss, self.validation_loss, self.error):
            metric.reset()
        if self.trainer.sanity_checking and self.history:  # a resumed run has its epoch 0
            return
        self.history.append(row)
        if self.best_row is row:
            self.best.load_state_dict(self.averaged.state_dict())
        for logger in self.loggers:
            logger.log_metrics(
                {self.prefix + name: value for name, value in row.items()}, step=int(row["epoch"])
            )
        if self.diverged or self.stalled:
            self.trainer.should_stop = True
