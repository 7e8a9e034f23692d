"""The part of `ScoreModule` that builds its network from the first data that it sees."""

from dataclasses import replace
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer

from scusum.errors import InputError
from scusum.extensions import REGISTERED
from scusum.training import checkpoints
from scusum.training.datamodule import PairsDataModule
from scusum.training.descending import Audience
from scusum.training.devices import check_hardware, settings_of
from scusum.training.keeper import MODULE_GROUPS, NetworkKeeper
from scusum.training.loaders import drawn_from, own_loaders
from scusum.training.models import Export
from scusum.training.selection import settle
from scusum.training.starts import stepped, untrained_models


class _BuildFirst(Callback):
    """Lightning sets callbacks up before the module, and those that average or prune weights need the network."""

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        if isinstance(module, NetworkBuilder):
            NetworkBuilder.setup(module, stage)


class NetworkBuilder(NetworkKeeper):
    """Chooses the network, fits its start and takes that start's steps, before any callback is set up."""

    _is_set_up = False  # for this call of the Trainer

    def prepare(self, data: PairsDataModule, audience: Audience | None = None) -> None:
        """Get ready to train on `data`: build the network if there is none. `Trainer.fit` calls this.

        Args:
            data: the pairs.
            audience: what follows the steps of a new network's start, if that has any.
        """
        if self._obstacle is not None:
            raise self._obstacle
        if self._prepared_for is data and self._export is not None:
            return
        if self._export is not None:  # it has been trained on other data, which makes this fine-tuning
            self._adopt(self.to_model())
        is_new = self._start is None
        self._attach(data)
        self.recipe = replace(
            data.recipe, **{name: getattr(self.recipe, name) for name in (*MODULE_GROUPS, "trainer", "seed")}
        )
        export, audience = Export(self._started(), data, self.recipe), audience or Audience()
        if audience.resume is not None:
            checkpoints.check_resumable(audience.resume, export.template.provenance)
        if is_new and not audience.comes_later:
            self._complete_start(data, audience, export)
        self._export, self._prepared_for = export, data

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
            callbacks = [one for one in trainer.callbacks if not isinstance(one, _BuildFirst)]
            # Each of several processes takes the same steps, and would report them again.
            self.prepare(data, Audience(callbacks, trainer.loggers) if trainer.world_size == 1 else None)
        elif isinstance(data, PairsDataModule) and (self._start is not None or data.trajectories):
            is_new = self._start is None  # without recordings, a checkpoint has to follow
            self._attach(data)
            if is_new:
                self._complete_start(data)
        self._is_set_up = any(isinstance(one, _BuildFirst) for one in trainer.callbacks)

    def _attach(self, data: PairsDataModule) -> None:
        if self._start is None:
            self._adopt(*untrained_models([data], settle([data], self.recipe)))
            self._is_start = False
        else:
            data.conform_to(self._start)

    def _complete_start(
        self, data: PairsDataModule, audience: Audience | None = None, export: Export | None = None
    ) -> None:
        if steps := self.network.start_steps:
            self._adopt(*stepped([self._started()], [data], self.recipe, steps, audience, export))
            self._is_start = False
