"""The part of `ScoreModule` that builds its network from the first data that it sees."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint

from scusum.errors import InputError
from scusum.extensions import REGISTERED
from scusum.training import checkpoints
from scusum.training.datamodule import PairsDataModule
from scusum.training.devices import check_hardware, settings_of
from scusum.training.keeper import MODULE_GROUPS, NetworkKeeper
from scusum.training.loaders import drawn_from, own_loaders
from scusum.training.models import Export
from scusum.training.recipe import Recipe
from scusum.training.selection import settle
from scusum.training.stages import Stages


class _BuildFirst(Callback):
    """Lightning sets callbacks up before the module, and those that average or prune weights need the network."""

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        if isinstance(module, NetworkBuilder):
            NetworkBuilder.setup(module, stage)


class NetworkBuilder(NetworkKeeper):
    """Chooses the network, fits its start and takes that start's steps, before any callback is set up."""

    _is_set_up = False  # for this call of the Trainer

    def prepare(self, data: PairsDataModule, stages: Stages | None = None) -> None:
        """Get ready to train on `data`: build the network if there is none. `Trainer.fit` calls this.

        Args:
            data: the pairs.
            stages: runs the trials and the start of a new network.
        """
        if self._obstacle is not None:
            raise self._obstacle
        if self._prepared_for is data and self._export is not None:
            return
        if self._export is not None:  # it has been trained on other data, which makes this fine-tuning
            self._adopt(self.to_model())
        self._attach(data, stages)
        self.recipe = self._recipe_for(data)
        export = Export(self._started(), data, self.recipe)
        if stages and stages.resume and stages.later:
            checkpoints.check_resumable(stages.resume, export.template.provenance)
        self._export, self._prepared_for = export, data

    def _recipe_for(self, data: PairsDataModule) -> Recipe:
        own = {name: getattr(self.recipe, name) for name in (*MODULE_GROUPS, "trainer", "seed")}
        return replace(data.recipe, **own)

    def configure_callbacks(self) -> Any:
        callbacks: Any = self.trainer.callbacks  # type: ignore[attr-defined]
        callbacks[:] = [_BuildFirst(), *(one for one in callbacks if not isinstance(one, _BuildFirst))]
        self._is_set_up = False
        return []

    def setup(self, stage: str) -> None:
        if self._is_set_up:  # by `_BuildFirst`
            self._is_set_up = False
            return
        trainer: Any = self.trainer
        check_hardware(trainer)
        for group, name, entry in self._extensions:  # a spawned process has not seen them registered
            REGISTERED[group].setdefault(name, entry)
        data, self._own_validation = self._data, None
        path, saved = _coming_checkpoint(trainer)
        within_stages = stage == "fit" and checkpoints.STAGE in saved
        if within_stages and self._start is not None:
            raise InputError(
                f"{path}: is from before the objective's steps. Resume it with a new ScoreModule."
            )
        if saved and not within_stages and self._start is None:  # so there is nothing to choose or to start
            self._adopt_saved(saved)
        if self._start is None:
            hardware = settings_of(trainer.strategy.root_device) | {
                "log_every_n_steps": trainer.log_every_n_steps
            }
            self.recipe = replace(self.recipe, trainer=self.recipe.trainer | hardware)
        if stage == "fit":
            if not isinstance(data, PairsDataModule):
                training, self._own_validation = own_loaders(trainer)
                if training is None:
                    raise InputError(
                        "Give the Trainer data: trainer.fit(module, datamodule=PairsDataModule(…))."
                    )
                data = drawn_from(training, self._own_validation, self.recipe.seed)
            stages = Stages([data], self._recipe_for(data), resume=Path(path) if within_stages else None)
            if trainer.is_global_zero:  # each of several processes takes the same steps
                stages.callbacks = [one for one in trainer.callbacks if not isinstance(one, _BuildFirst)]
                stages.loggers, stages.file = trainer.loggers, _file_for_stages(trainer)
            self.prepare(data, stages)
        elif isinstance(data, PairsDataModule) and (self._start is not None or data.trajectories):
            self._attach(data)
        self._is_set_up = any(isinstance(one, _BuildFirst) for one in trainer.callbacks)

    def _attach(self, data: PairsDataModule, stages: Stages | None = None) -> None:
        if self._start is not None:
            return data.conform_to(self._start)
        stages = stages or Stages([data], self.recipe)
        self._adopt(*stages.start([data], settle([data], self.recipe, stages)))
        self._is_start = False


def _coming_checkpoint(trainer: Trainer) -> tuple[Any, dict[str, Any]]:
    """The `ckpt_path` of the Trainer's present call and its content, or None and nothing.

    Lightning tells a module of it only after `setup`, by when the trials and the start would have been repeated.
    """
    frame = inspect.currentframe()
    while frame and not (frame.f_code.co_name == "_run" and frame.f_locals.get("self") is trainer):
        frame = frame.f_back
    if not frame or not (path := frame.f_locals.get("ckpt_path")):
        return None, {}
    return path, trainer.strategy.load_checkpoint(path, weights_only=frame.f_locals.get("weights_only"))


def _file_for_stages(trainer: Trainer) -> Path | None:
    """Beside the last.ckpt of a `ModelCheckpoint` that saves one, where `ckpt_path="last"` finds it."""
    for saver in trainer.checkpoint_callbacks:
        if (
            isinstance(saver, ModelCheckpoint)
            and saver.save_last
            and saver.dirpath
            and "://" not in str(saver.dirpath)
        ):
            return Path(saver.dirpath, f"{saver.CHECKPOINT_NAME_LAST}-start.ckpt")
    return None
