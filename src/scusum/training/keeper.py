"""The half of `ScoreModule` that builds, saves and restores its networks."""

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from scusum.errors import InputError
from scusum.extensions import REGISTERED
from scusum.scores.model import Model
from scusum.scores.networks.base import ScoreNetwork
from scusum.storage import archive
from scusum.training import checkpoints
from scusum.training.datamodule import PairsDataModule
from scusum.training.devices import check_hardware
from scusum.training.history import History
from scusum.training.models import Export, trainable_copy
from scusum.training.recipe import Recipe
from scusum.training.selection import settle
from scusum.training.starts import untrained_models

MODULE_GROUPS = ("model", "objective", "optimizer", "scheduler")  # the config groups that a module takes


class NetworkKeeper(LightningModule):
    """Holds a network in training, its running average and the best average, and turns them into a `Model`.

    The networks come from the first data that is seen, or from a model or checkpoint.
    """

    network: ScoreNetwork
    averaged: ScoreNetwork
    best: ScoreNetwork

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.recipe, self.history = recipe, History([], 0.0)
        self._start: Model | None = None  # gives the channels and the scaling
        self._export: Export | None = None  # for the data that is being trained on
        self._is_start = False  # whether the weights are still those of a finished `_start`
        self._obstacle: InputError | None = None  # to further training
        self._prepared_for: PairsDataModule | None = None
        self._save_settings()

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: str | os.PathLike[str], map_location: Any = None, **settings: Any
    ) -> Self:
        """The module in a Trainer's checkpoint, in best.ckpt or last.ckpt, or in a saved `Model`.

        Nothing in the file is imported or run, whatever `weights_only` says.

        Args:
            checkpoint_path: the file.
            map_location: the device to put it on; by default the processor.
            settings: an `objective`, `optimizer`, `scheduler` or `seed` in place of the saved one.
        """
        changes = {key: value for key, value in settings.items() if key not in ("strict", "weights_only")}
        if "model" in changes:
            raise InputError("model cannot be given here: the checkpoint decides the network.")
        content = archive.read(checkpoint_path, archive.CHECKPOINT)
        with archive.unpacking(os.fspath(checkpoint_path)):
            arguments, obstacle = checkpoints.saved_settings(Model.from_dict(content), changes)
            module = cls(
                **checkpoints.arguments_of(cls, content.get("hyper_parameters", {}), arguments, changes)
            )
            module.on_load_checkpoint(content)
            module.load_state_dict(content["state_dict"])
        module._obstacle = obstacle
        return module.to(map_location) if isinstance(map_location, str | torch.device) else module

    def to_model(self, best: bool = False) -> Model:
        """The `Model` of the running average as it is now, or with `best` as it was at its lowest `val_loss`."""
        if self._export is not None:
            network = self.best if best else self._current()
            return self._export(network, self.history.metrics(best), self.history.rows)
        if self._start is None or not self._is_start:
            raise InputError(
                "This module has not been trained in this process. Fit it, or load its checkpoint."
            )
        return self._start

    def prepare(self, data: PairsDataModule) -> None:
        """Get ready to train on `data`: build the network if there is none. `Trainer.fit` calls this."""
        if self._obstacle is not None:
            raise self._obstacle
        if self._prepared_for is data and self._export is not None:
            return
        if self._export is not None:  # it has been trained on other data, which makes this fine-tuning
            self._adopt(self.to_model())
        self._attach(data)
        self.recipe = replace(
            data.recipe, **{name: getattr(self.recipe, name) for name in (*MODULE_GROUPS, "trainer", "seed")}
        )
        self._export, self._prepared_for = Export(self._started(), data, self.recipe), data

    def setup(self, stage: str) -> None:
        check_hardware(self.trainer)
        for group, name, entry in self._extensions:  # a spawned process has not seen them registered
            REGISTERED[group].setdefault(name, entry)
        if isinstance(data := self._data, PairsDataModule):
            if stage == "fit":
                self.prepare(data)
            elif self._start is not None or data.trajectories:  # otherwise a checkpoint has to follow
                self._attach(data)
        elif stage == "fit":
            raise InputError("ScoreModule trains on a PairsDataModule: trainer.fit(module, datamodule=data).")

    @property
    def _data(self) -> Any:
        return getattr(self.trainer, "datamodule", None)

    def _attach(self, data: PairsDataModule) -> None:
        if self._start is None:
            self._adopt(*untrained_models([data], settle([data], self.recipe)))
            self._is_start = False
        else:
            data.conform_to(self._start)

    def _adopt(self, model: Model) -> None:
        """Take a model's network, channels and scaling."""
        self._start, self._export, self._is_start = model, None, True
        self.recipe = replace(self.recipe, model=dict(model.architecture))
        self.network = trainable_copy(model).train()
        self.averaged = copy.deepcopy(self.network).requires_grad_(False)
        self.best = copy.deepcopy(self.averaged)
        self.history = History(list(model.history), float(self.network.step.pow(-2).sum()))
        self._save_settings()

    def _started(self) -> Model:
        if self._start is None:
            raise InputError("This module has no network yet. Fit it first, or use load_from_checkpoint.")
        return self._start

    def _save_settings(self) -> None:
        plain = self.recipe.to_dict()
        self.save_hyperparameters({name: plain[name] for name in (*MODULE_GROUPS, "seed")})
        names = {group: getattr(self.recipe, group)["name"] for group in ("model", "objective")}
        self._extensions = [
            (g, name, REGISTERED[g][name]) for g, name in names.items() if name in REGISTERED[g]
        ]

    def get_extra_state(self) -> Tensor:
        if self._start is None:
            return torch.zeros(0, dtype=torch.uint8)
        return checkpoints.pack_state(self._start, self.history.rows)

    def set_extra_state(self, state: Any) -> None:
        if len(state):
            self.history.rows = checkpoints.unpack_state(state)["history"]

    def load_state_dict(
        self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False
    ) -> Any:
        # The parent of spawned processes gets their weights without ever having been set up.
        if self._start is None and len(state_dict.get("_extra_state", ())):
            weights = {
                k.removeprefix("averaged."): v for k, v in state_dict.items() if k.startswith("averaged.")
            }
            self._adopt(
                Model.from_dict(checkpoints.unpack_state(state_dict["_extra_state"]) | {"weights": weights})
            )
            self._is_start = False
        return super().load_state_dict(state_dict, strict, assign)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(self.to_model(best=self.history.diverged).to_dict())
        checkpoint[checkpoints.DIVERGED] = self.history.diverged

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        archive.check(checkpoint, "The checkpoint", archive.CHECKPOINT)
        model, export = Model.from_dict(checkpoint), self._export
        resuming = export is not None and self.trainer.state.fn == "fit"
        self._adopt(model)
        data = self._data if self._is_attached() else None
        if isinstance(data, PairsDataModule):
            data.conform_to(model)
            if resuming:
                self._export = Export(model, data, self.recipe, resumed=True)
        if not checkpoint.get("state_dict"):  # a model alone
            checkpoint["state_dict"] = self.state_dict()

    def _is_attached(self) -> bool:
        try:
            return self.trainer is not None
        except RuntimeError:
            return False

    def _current(self) -> ScoreNetwork:
        """The running average, with the buffers that training may have changed."""
        for kept, changing in zip(self.averaged.buffers(), self.network.buffers(), strict=True):
            kept.copy_(changing)
        return self.averaged
