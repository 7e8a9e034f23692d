"""The part of `ScoreModule` that holds, saves and restores its networks."""

import copy
import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.nn.utils.prune import is_pruned

from scusum.errors import InputError
from scusum.extensions import REGISTERED
from scusum.scores.model import Model
from scusum.scores.networks.base import ScoreNetwork
from scusum.storage import archive
from scusum.training import checkpoints
from scusum.training.averaging import follow_buffers
from scusum.training.choices import recorded
from scusum.training.datamodule import PairsDataModule
from scusum.training.history import History
from scusum.training.models import Export, trainable_copy
from scusum.training.recipe import Recipe

log = logging.getLogger("scusum")

MODULE_GROUPS = ("model", "objective", "optimizer", "scheduler")  # the config groups that a module takes


class NetworkKeeper(LightningModule):
    """Holds a network in training, its running average and the best average, and turns them into a `Model`.

    Only `network` is a submodule, so that optimisers and callbacks find each weight once. The averages are in
    the state dict too.

    Args:
        recipe: The settings.
        insists: Whether the user chose the network, so that a checkpoint of another one is refused.
    """

    network: ScoreNetwork

    def __init__(self, recipe: Recipe, insists: bool) -> None:
        super().__init__()
        self._asked = recorded(recipe.model) if insists else {}
        self._averages: dict[str, ScoreNetwork] = {}
        self._own_validation: Any = None  # the user's own DataLoader
        self.recipe, self.history = recipe, History([], 0.0)
        self._start: Model | None = None  # gives the channels and the scaling
        self._export: Export | None = None  # for the data that is being trained on
        self._is_start = False  # whether the weights are still those of a finished `_start`
        self._obstacle: InputError | None = None  # to further training
        self._prepared_for: PairsDataModule | None = None
        self._save_settings()

    @property
    def averaged(self) -> ScoreNetwork:
        """The running average of the network's weights, which is what validates, predicts and is saved."""
        self._started()
        return self._averages["averaged"]

    @property
    def best(self) -> ScoreNetwork:
        """The average that had the lowest validation loss."""
        self._started()
        return self._averages["best"]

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
            module._asked = recorded(content["architecture"])  # and not a subclass's default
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

    @property
    def _data(self) -> Any:
        return getattr(self.trainer, "datamodule", None)

    def _adopt(self, model: Model) -> None:
        """Take a model's network, channels and scaling."""
        earlier, self._start, self._export, self._is_start = self._start, model, None, True
        self.recipe = replace(self.recipe, model=dict(model.architecture))
        if earlier is not None and _outline(earlier) == _outline(model) and not is_pruned(self.network):
            self.network.load_state_dict(model.network.state_dict())  # an optimiser or a callback may hold it
        else:
            self.network = trainable_copy(model).train()
        self._start_averages()
        self.history = History(list(model.history), float(self.network.step.pow(-2).sum()))
        self._save_settings()

    def _start_averages(self) -> None:
        self._averages = {
            name: copy.deepcopy(self.network).requires_grad_(False).eval() for name in ("averaged", "best")
        }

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

    def _current(self) -> ScoreNetwork:
        """The running average, with the buffers that training may have changed."""
        follow_buffers(self.averaged, self.network)
        return self.averaged

    def _apply(self, function: Callable[..., Any], recurse: bool = True) -> Self:
        for average in self._averages.values():
            average._apply(function)
        return super()._apply(function, recurse)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """A copy shares the data, which may exceed the memory."""
        memo |= {
            id(one): one for one in (self._prepared_for, self._own_validation, self._export, self._start)
        }
        other = memo[id(self)] = type(self).__new__(type(self))
        other.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        return other

    # Saving and restoring

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        for name, average in self._averages.items():
            average.state_dict(destination=destination, prefix=f"{prefix}{name}.", keep_vars=keep_vars)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *others: Any) -> None:
        for name, average in self._averages.items():
            if keys := [key for key in state_dict if key.startswith(f"{prefix}{name}.")]:
                average.load_state_dict({key[len(f"{prefix}{name}.") :]: state_dict.pop(key) for key in keys})
        super()._load_from_state_dict(state_dict, prefix, *others)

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
        # A callback may have put in the state of its own copy of the module, whose averages and history stood still.
        own: dict[str, Any] = {}
        self._save_to_state_dict(own, "", False)
        checkpoint["state_dict"] |= {key: own[key] for key in own if "." in key or key == "_extra_state"}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        export = self._export
        resuming = export is not None and self.trainer.state.fn == "fit"
        if (
            resuming and checkpoints.STAGE in checkpoint
        ):  # `Stages` has resumed it, and the objective begins anew
            version = checkpoint["pytorch-lightning_version"]
            checkpoint.clear()
            checkpoint |= {"pytorch-lightning_version": version, "state_dict": self.state_dict()}
            checkpoint |= {"optimizer_states": [], "lr_schedulers": []}
            return
        model = self._adopt_saved(checkpoint)
        data = self._prepared_for if resuming else self._data if self._trainer is not None else None
        if isinstance(data, PairsDataModule):
            data.conform_to(model)
            if resuming:
                self._export = Export(model, data, self.recipe, resumed=True)
                if not checkpoints.same_data(model.provenance, self._export.template.provenance):
                    log.warning(
                        "The checkpoint was trained on other data, so its losses do not compare with those to come. "
                        "To fine-tune it, fit ScoreModule.load_from_checkpoint(PATH) without ckpt_path."
                    )
        own, saved = self.state_dict(), checkpoint.get("state_dict")
        if not saved or checkpoints.STAGE in checkpoint:  # a model alone
            checkpoint["state_dict"] = own
        elif (wanted := _objective_keys(own)) != (had := _objective_keys(saved)):  # of another objective
            kept = {key: value for key, value in saved.items() if key not in had}
            checkpoint["state_dict"] = kept | {key: own[key] for key in wanted}

    def _adopt_saved(self, checkpoint: dict[str, Any]) -> Model:
        archive.check(checkpoint, "The checkpoint", archive.CHECKPOINT)
        model = Model.from_dict(checkpoint)
        self._require_asked_network(model)
        self._adopt(model)
        return model

    def _require_asked_network(self, model: Model) -> None:
        """Lightning would let the checkpoint's weights, and with them its network, replace the module's."""
        had = recorded(model.architecture)
        if self._start is not None and recorded(self._start.architecture) == had:
            return
        for key in sorted(self._asked, key=lambda key: key != "name"):
            if self._asked[key] not in ("auto", had.get(key, 0)):
                setting = "model" if key == "name" else f"model.{key}"
                raise InputError(
                    f"This module has {setting}={self._asked[key]}, but the checkpoint has {setting}={had.get(key)}. "
                    "To take the checkpoint's network, use ScoreModule.load_from_checkpoint(PATH)."
                )


def _outline(model: Model) -> tuple[Any, ...]:
    """What decides the shapes of a model's network."""
    return model.architecture, model.inputs, model.network.shape


def _objective_keys(state: Mapping[str, Any]) -> set[str]:
    return {key for key in state if key.startswith("objective.loss.")}
