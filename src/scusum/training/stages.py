"""The stages of gradient steps before an objective's: the trials that choose a network, and then its start."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import DeviceStatsMonitor, LambdaCallback, LearningRateMonitor
from lightning.pytorch.loggers import Logger

from scusum.scores.model import Model
from scusum.scores.networks.descent import Descent
from scusum.storage import archive
from scusum.training import checkpoints
from scusum.training.datamodule import PairsDataModule
from scusum.training.descending import DescentModule
from scusum.training.devices import first_device
from scusum.training.models import Export, runs_digest
from scusum.training.recipe import Recipe
from scusum.training.starts import samples, untrained_models
from scusum.training.trainer import build_trainer, quiet_lightning, run_trainer

_OBSERVERS = (Callback, DeviceStatsMonitor, LambdaCallback, LearningRateMonitor)


@dataclass
class Stages:
    """Runs each stage of one training in Lightning, with that training's callbacks, loggers and first device.

    A checkpoint of a stage also holds the weights that the earlier ones ended with. A resumed training makes its
    choices again from those, and so repeats no step.

    Attributes:
        datas: One for each regime.
        recipe: As the user gave it.
        callbacks: The user's. Those of Lightning that stop, save or change a run follow the objective's alone.
        loggers: They get `NAME/STAGE/train_loss` and `NAME/STAGE/held_out_loss`, against the step.
        name: Of the regime.
        file: Where the latest checkpoint is saved, if anywhere.
        resume: A checkpoint of this training, from a stage or from later.
        later: The model in that checkpoint, if it comes after all stages.
    """

    datas: Sequence[PairsDataModule]
    recipe: Recipe
    callbacks: Sequence[Callback] = ()
    loggers: Sequence[Logger] = ()
    name: str = ""
    file: Path | None = None
    resume: Path | None = None

    def __post_init__(self) -> None:
        self.later: Model | None = None
        self._finished: dict[str, list[dict[str, Any]]] = {}
        self._interrupted: dict[str, dict[str, Any]] = {}
        if self.resume is None:
            return
        content = archive.read(self.resume, archive.CHECKPOINT)
        if state := content.get(checkpoints.STAGE):
            checkpoints.require_same_run(self.resume, state["run"], self._run)
            self._finished, self._interrupted = dict(state["finished"]), {state["name"]: content}
        else:
            with archive.unpacking(str(self.resume)):
                self.later = Model.from_dict(content)

    @cached_property
    def _run(self) -> dict[str, Any]:
        """What a resumed training must share with this one. Folds do not depend on the lags that are chosen."""
        runs = [run for data in self.datas for fold in data.folds for run in fold]
        return {"training_digest": runs_digest(runs), "recipe": self.recipe.to_dict()}

    def start(self, datas: Sequence[PairsDataModule], recipe: Recipe) -> list[Model]:
        """Each regime's model at its start, once `recipe` has settled the network."""
        models = untrained_models(datas, recipe)
        steps = models[0].network.start_steps if self.later is None else 0
        return self.take("start", models, datas, steps) if steps else models

    def take(
        self, stage: str, models: Sequence[Model], datas: Sequence[PairsDataModule], steps: int
    ) -> list[Model]:
        """The regimes' models after at most so many steps of their network's own `Descent`."""
        networks = [model.network for model in models]
        if stage not in self._finished:
            pairs = samples(datas, models[0].gather, torch.float32)
            descent = (networks[0].descent or Descent)(networks, *pairs, steps)
            self._descend(stage, descent, models[0], datas[0])
            self._finished[stage] = [dict(network.state_dict()) for network in descent.result()]
        for network, weights in zip(networks, self._finished[stage], strict=True):
            network.load_state_dict(weights)
        return list(models)

    def _descend(self, stage: str, descent: Descent, model: Model, data: PairsDataModule) -> None:
        recipe = replace(self.recipe, model=model.architecture)
        export = cache(lambda: Export(model, data, recipe, resumed=True))  # which few stages need
        module = DescentModule(descent, recipe, export, f"{self.name}/{stage}".lstrip("/"))
        callbacks = [one for one in self.callbacks if _observes(one)]
        module.logs_steps = bool(callbacks or self.loggers)
        settings = first_device(recipe.trainer) | {
            "max_epochs": module.epochs,
            "limit_val_batches": float(module.logs_steps),
            "log_every_n_steps": recipe.trainer.get("log_every_n_steps", 50),
        }
        if self.file is not None:
            module.saved = {"name": stage, "run": self._run, "finished": self._finished}
            callbacks.append(checkpoints.last_checkpoint(self.file.parent, self.file.stem))
        with (
            quiet_lightning(),
            torch.random.fork_rng(devices=[]),
            torch.inference_mode(False),
            torch.enable_grad(),
        ):
            trainer = build_trainer(settings, callbacks, self.loggers, self.file and self.file.parent)
            if stage not in self._interrupted:
                return run_trainer(trainer, module, None, None)
            with (
                tempfile.TemporaryDirectory() as folder
            ):  # another process may have saved over `resume` since
                torch.save(self._interrupted.pop(stage), copy := Path(folder, "last.ckpt"))
                return run_trainer(trainer, module, None, copy)


def _observes(callback: Callback) -> bool:
    """Whether it is the user's own, or one of Lightning's that only look on."""
    return all(
        kind in _OBSERVERS for kind in type(callback).__mro__ if kind.__module__.startswith("lightning.")
    )
